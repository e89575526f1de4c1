import pytest

from engine.errors import InputError

FILES = {
    "site.toml": '# Mine\nname = "Depot"\ntimezone = "Europe/Amsterdam" # here\nlatitude = 52\nlongitude = 5\n',
    "buses.csv": "bus,kv,load_kw,critical_kw\n1,10,,\n2,10,100.5,40\n3,10,50,\n",
    "lines.csv": "line,from_bus,to_bus,r_ohm,x_ohm,normally_open\na,1,2,1,1,\nb,2,3,1,1,false\ntie,1,3,1,1,true\n",
    "batteries.csv": "name,bus,capacity_kwh,power_kw,notes\nstore,2,200,50,by the gate\n",
    "lots.csv": "name,bus\nyard,3\n",
}


@pytest.fixture
def depot(tmp_path):
    """Writes a three-bus site. `buses_csv="..."` replaces buses.csv, and None leaves it out."""

    def write(**changes):
        folder = tmp_path / "depot"
        folder.mkdir(exist_ok=True)
        for name, text in (FILES | {".".join(key.rsplit("_", 1)): text for key, text in changes.items()}).items():
            if text is not None:
                (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return folder

    write.files = FILES
    return write


@pytest.fixture
def refusals():
    """Calls a function that must refuse its input, and gives each problem as text."""

    def call(function, *arguments, **options):
        with pytest.raises(InputError) as caught:
            function(*arguments, **options)
        assert caught.value.problems
        assert all(problem.cause and problem.remedy for problem in caught.value.problems)
        return [str(problem) for problem in caught.value.problems]

    return call

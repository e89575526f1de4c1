"""Set up my site: from the example to a site of one's own and its first plan, a step at a time."""

from dash import html

from dashboard.pages.setup import equipment, finish, inputs, layout, place, tariff
from dashboard.pages.setup.progress import PATH, STEPS, Progress, link, progress_of
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View

TITLE = "Set up my site"
BODIES = {
    "place": place.render,
    "layout": layout.render,
    "equipment": equipment.render,
    "tariff": tariff.render,
    "load": inputs.render_load,
    "weather": inputs.render_weather,
    "finish": finish.render,
}


def render(view: View) -> Node:
    if not view.context.example:
        advice = "Change it on the Site page. For a second site, start another Daybreak in an empty folder."
        door = parts.link_button("Go to Site", "/site?tab=tables", primary=True)
        return parts.empty("This server has its own site", advice, door, symbol="site", first=True)
    if not view.user.is_operator:
        return parts.empty("Only an operator can set up a site", "Sign in as one.", symbol="site", first=True)
    if ((folder := view.context.new_site_dir) / "site.toml").exists():
        advice = f"It is in {folder}. To run it, start Daybreak with:\n{finish.command(folder)}"
        return parts.empty("A site has been set up here already", advice, symbol="site", first=True)
    progress = progress_of(view)
    reached = list(STEPS)[: list(STEPS).index(progress.next_step) + 1]
    step = view.query["step"] if view.query.get("step") in reached else progress.next_step
    lead = "About five minutes, with a bill and your equipment's nameplates at hand. Nothing is saved until the end."
    heading = parts.heading(TITLE, lead if step == "place" else "")
    body = [heading, _steps(progress, reached, step), BODIES[step](view, progress)]
    return html.Div(body, className="setup stack", **parts.attributes(data_step=step))


def _steps(progress: Progress, reached: list[str], current: str) -> Node:
    items = []
    for number, (step, title) in enumerate(STEPS.items(), 1):
        done = progress.of(step).done and step != current
        content = [html.B(parts.icon("normal") if done else number), html.Span(title)]
        marks = parts.attributes(aria_current="step" if step == current else None)
        item = html.A(content, href=link(step), **marks) if step in reached else html.Div(content)
        items.append(html.Li(item, className="done" if done else None))
    return html.Nav(html.Ol(items), className="steps", **parts.attributes(aria_label="Steps"))


ACTIONS = {
    "setup_place": place.answer,
    "setup_layout": layout.answer,
    "setup_device": equipment.add,
    "setup_drop_device": equipment.remove,
    "setup_equipment": equipment.answer,
    "setup_tariff": tariff.answer,
    "setup_reading": inputs.read_again,
    "setup_drop_file": inputs.drop_file,
    "setup_load": inputs.answer_load,
    "setup_weather": inputs.answer_weather,
    "setup_finish": finish.answer,
}
PAGE = Page(PATH, TITLE, "site", render, ACTIONS, needs_plan=False)

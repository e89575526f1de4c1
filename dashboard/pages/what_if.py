"""What-if: a new plan under changed assumptions, beside the plan that it varies."""

from dash import html

from dashboard.pages import questions, what_if_form
from dashboard.pages.comparison import side_by_side
from dashboard.pages.security import worst_case
from dashboard.ui import parts, shell, wording
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, Page, View, address
from engine import words
from engine.assess.glance import glance
from engine.assess.plan import Plan
from engine.errors import InputError
from engine.jobs.queue import Job

PATH = "/what-if"


def render(view: View) -> Node:
    return [
        parts.heading(
            "What-if", "Plan again under other assumptions. The operating plan stays, unless you adopt the result."
        ),
        parts.columns(
            parts.stack(parts.card("Assumptions", what_if_form.form(view)), _earlier(view)),
            parts.stack(_outcome(view)),
            split="answer-first",
        ),
    ]


def _outcome(view: View) -> Node:
    if "job" not in view.query:
        advice = "Or change any assumption yourself. The result appears here beside the plan, differences first."
        return parts.empty("Ask one of the usual questions", advice, questions.usual(view), symbol="trial")
    job = view.service.queue.get(view.query["job"], view.owner)
    if job is None:
        advice = "It was started in another browser, or before the server restarted. Finished what-ifs are in History."
        return parts.empty(
            "This what-if is not yours to follow", advice, parts.link_button("History", "/history?show=what_if")
        )
    if job.status == "cancelled":
        return parts.empty("The what-if was cancelled", "Nothing was stored. Run it again whenever you like.")
    if job.status == "failed":
        return parts.empty("The what-if failed", f"{job.error}\nThe operating plan is unchanged.", symbol="warning")
    if job.status == "done":
        return _result(view, view.store.load(job.result))
    if job.draft:
        return _result(view, job.draft)
    return parts.empty("Working on it", "A first audited plan appears here as soon as there is one.", symbol="trial")


def _result(view: View, plan: Plan) -> Node:
    """Beside the plan that it was made from, even if another has become the operating one since."""
    base = view.shown(view.store.entry(plan.summary.parent)) if plan.summary.parent else view.plan
    operating = view.operating is not None and base.id == view.operating.id
    names = ("Operating plan" if operating else "Its starting plan", "What-if")
    if plan.summary.status == "draft":
        text = "It may still improve, and its survival and unserved energy are not assessed yet."
        return [
            parts.verdict("What-if · draft", "A first audited plan.", "trial", rest=text),
            side_by_side(view, base, plan, names),
        ]
    headline, rest = glance(plan)
    asked = questions.asked(view, base)
    adopted = view.store.entry(plan.id).adoption
    unproven = shell.UNPROVEN.get(plan.summary.status)
    tools = [
        parts.badge(unproven, "warning") if unproven else None,
        parts.link_button("Open it in full", address("/", plan=plan.id)),
        parts.badge(f"Adopted by {adopted.who}", "normal") if adopted else shell.adopt_menu(view, plan.id),
    ]
    return [
        parts.verdict(f"What-if · {asked}" if asked else "What-if", headline, "trial", rest=rest),
        [
            parts.banner(f"This does not settle it. {wording.changes(one.cause)}", "warning")
            for one in questions.unsettled(base, plan, asked)[:1]
        ],
        html.Div(tools, className="row end"),
        side_by_side(view, base, plan, names),
        worst_case(view, plan),
    ]


def _earlier(view: View) -> Node:
    def item(job: Job, summary_changes: tuple[str, ...]) -> Node:
        link = html.A(
            wording.changes(" ".join(summary_changes), view.plan.summary.currency) or job.result,
            href=view.to(PATH, job=job.id),
        )
        return html.Li(
            html.Div([link, html.Small(f"Made {words.age(view.store.entry(job.result).created, view.now)}")])
        )

    jobs = [job for job in view.service.queue.jobs(view.owner) if job.lane == "what_if" and job.status == "done"]
    items = [item(job, view.store.load(job.result).summary.changes) for job in jobs[:5]]
    return parts.card("Your what-ifs", html.Ul(items, className="listing")) if items else None


def start(view: View, fields: Fields) -> Done:
    plan = view.store.load(fields["plan"])
    overrides, query = what_if_form.read(view, plan, fields)
    try:
        job = view.service.what_if(plan.id, overrides, view.owner, view.user.name)
    except InputError as error:
        raise what_if_form.in_its_words(error) from None
    return Done("", view.to(PATH, job=job.id, **query))


def cancel(view: View, fields: Fields) -> Done:
    return Done("Cancelled." if view.service.queue.cancel(fields["job"], view.owner) else "It had already finished.")


def adopt(view: View, fields: Fields) -> Done:
    view.store.adopt(fields["plan"], view.user.name)
    operating = view.store.operating()
    if operating and operating.id == fields["plan"]:
        return Done("Adopted as the operating plan. It needs approval.", "/")
    return Done("Adopted. It becomes the operating plan when its hours begin.", address("/", plan=fields["plan"]))


PAGE = Page(
    PATH,
    "What-if",
    "trial",
    render,
    {"what_if": start, "ask": questions.ask, "cancel": cancel, "adopt": adopt},
    trial=lambda view: "What-if" if "job" in view.query else None,
)

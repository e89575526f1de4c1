// The browser's side of dashboard/pages/site/controls.py and dashboard/pages/setup/.
(() => {
  "use strict";

  // A line of an error that starts with a field's title is about that field.
  document.addEventListener("answered", ({ target: form, detail }) => {
    const lines = (detail.error || "").split("\n");
    const placed = new Set();
    let first = null;
    for (const field of form.querySelectorAll(":is(.entries, .option) :is(input, select)[aria-label]")) {
      const period = field.name.match(/^tariff\.periods\.(\d+)\./);
      const title = (period && form.closest(".settings") ? `Period ${period[1]}, ` : "") + field.getAttribute("aria-label");
      const line = lines.find((one) => one.startsWith(`${title}: `));
      field.setAttribute("aria-invalid", Boolean(line));
      field.closest(".field").dataset.problem = line ? line.slice(title.length + 2) : "";
      if (line) first ??= field;
      placed.add(line);
    }
    form.dataset.atFields = lines.every((line) => placed.has(line));
    if (first?.closest("details")) first.closest("details").open = true;
    if (first) first.focus();
    else if (detail.error) form.querySelector(".form-error").scrollIntoView({ block: "nearest" });
  });

  let step;
  new MutationObserver(() => {
    const setup = document.querySelector(".setup");
    if (setup === step) return;
    // The steps share one address's path, so the page would otherwise stay scrolled to the last one's button.
    if (setup && step && location.search !== step.dataset.search) scrollTo(0, 0);
    if (!(step = setup)) return;
    step.dataset.search = location.search;
    const zone = step.querySelector("[data-action=setup_place] [name=timezone]");
    if (zone && !zone.value) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
  }).observe(document.documentElement, { childList: true, subtree: true });
})();

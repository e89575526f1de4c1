// The browser's side of dashboard/app.py. Links and forms become an address or a request; the server draws the rest.
(() => {
  "use strict";
  const root = document.documentElement;
  const $ = (selector, within = document) => within.querySelector(selector);
  const here = () => location.pathname + location.search;
  let count = 0;
  const send = (store, data) => window.dash_clientside.set_props(store, { data: { ...data, n: ++count } });

  if (localStorage.getItem("theme")) root.dataset.theme = localStorage.getItem("theme");

  // Tells this browser's what-ifs from another's. It grants nothing.
  if (!localStorage.getItem("browser")) {
    localStorage.setItem("browser", crypto.getRandomValues(new Uint32Array(4)).join("-"));
  }
  const narrow = matchMedia("(max-width: 899px)");
  const visit = () => ({ url: here(), browser: localStorage.getItem("browser"), narrow: narrow.matches });

  // ---- Drawing a page

  let shown = null; // What the server said of the page on screen: its title and its stamp.
  let after = null; // Where the scroll and the focus go once the next page is in.
  let edited = false;

  function load(then) {
    pause();
    after = then;
    document.body.dataset.busy = "";
    send("address", visit());
  }

  function go(url, { reveal = false } = {}) {
    const samePage = new URL(url, location.href).pathname === location.pathname;
    if (url !== here()) history.pushState(null, "", url);
    load({ top: !samePage, reveal, name: document.activeElement?.name });
  }

  function arrived(page) {
    shown = page;
    edited = false;
    document.title = page.title;
    requestAnimationFrame(() => {
      if (after?.top) scrollTo(0, 0);
      const revealed = after?.reveal && $("[data-reveal]");
      if (revealed && revealed.getBoundingClientRect().top > innerHeight / 2) revealed.scrollIntoView({ block: "center" });
      if (after) {
        const field = after.name && $(`[name="${CSS.escape(after.name)}"]`);
        (field || (!after.top && $(".tabs [aria-current]")) || $("h1"))?.focus({ preventScroll: true });
      }
      delete document.body.dataset.busy;
    });
    pulseIn(page.pulse_ms);
  }

  // ---- Keeping it fresh. The next pulse waits for the last one's answer, so a busy server gets no pile of them.

  let timer;
  function pulseIn(milliseconds) {
    clearTimeout(timer);
    timer = setTimeout(() => {
      send("pulse", { ...visit(), plan: shown.plan });
      timer = setTimeout(() => {
        $(".offline").textContent = "No answer from the server: what you see may be out of date. Reload if this lasts.";
        pulseIn(0);
      }, 15000);
    }, milliseconds);
  }

  function pulsed(answer) {
    $(".offline").textContent = "";
    const clock = $(".rail-foot time");
    if (clock?.firstChild && answer.clock) clock.firstChild.nodeValue = answer.clock;
    // Never swap the plan under someone who is filling in a form or about to approve.
    const engaged = edited || playing || $(".menu[open]") || "busy" in document.body.dataset;
    if (answer.url === here() && answer.stamp !== shown.stamp && !engaged) load(null);
    pulseIn(answer.pulse_ms);
  }

  // ---- Forms

  const asText = (file) =>
    new Promise((resolve, reject) => {
      const reader = new FileReader();
      reader.onload = () => resolve(reader.result.slice(reader.result.indexOf("base64,") + 7));
      reader.onerror = () => reject(new Error("The file could not be read."));
      reader.readAsDataURL(file);
    });

  async function fieldsOf(form) {
    const fields = [];
    for (const [name, value] of new FormData(form)) {
      if (!(value instanceof File)) fields.push([name, value]);
      else if (value.size > Number(form.elements[name].dataset.maxBytes)) throw new Error("That file is too large to send.");
      else if (value.name) fields.push([`${name}_name`, value.name], [name, value.size ? await asText(value) : ""]);
    }
    return fields;
  }

  function addressOf(form) {
    const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value !== "")).toString();
    return form.dataset.go + (query && `?${query}`);
  }

  let asking = null;
  async function act(form) {
    if (form.hasAttribute("aria-busy")) return;
    asking = form;
    form.setAttribute("aria-busy", "true");
    setTimeout(() => form.removeAttribute("aria-busy"), 30000);
    try {
      send("request", { ...visit(), action: form.dataset.action, fields: await fieldsOf(form) });
    } catch (error) {
      answered({ error: error.message });
    }
  }

  let toastTimer;
  function answered(reply) {
    asking.removeAttribute("aria-busy");
    $(".form-error", asking).textContent = reply.error || "";
    asking.dispatchEvent(new CustomEvent("answered", { bubbles: true, detail: reply }));
    if (reply.error) return;
    $(".toast").textContent = reply.message;
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => ($(".toast").textContent = ""), 6000);
    go(reply.url || here(), { reveal: true });
  }

  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (!form.dataset.go && !form.dataset.action) return;
    event.preventDefault();
    if (form.dataset.go) go(addressOf(form), { reveal: true });
    else act(form);
  });

  let slideTimer;
  document.addEventListener("input", ({ target }) => {
    if (target.type === "range") {
      const [value, label] = JSON.parse(target.dataset.stops)[target.value];
      target.setAttribute("aria-valuetext", label);
      $("output", target.parentNode).textContent = label;
      const url = new URL(location.href);
      url.searchParams.set(target.name, value);
      history.replaceState(null, "", url);
      clearTimeout(slideTimer);
      slideTimer = setTimeout(() => $("#part") && send("part-address", visit()), 40);
    } else if (target.form && "instant" in target.form.dataset) {
      if (target.tagName === "SELECT") go(addressOf(target.form), { reveal: true });
    } else edited = true;
  });

  // ---- Playing a slider through. Each stop waits until the last is drawn, and a long drill takes longer strides.

  const FRAME_MS = 700, MOST_FRAMES = 48;
  let playing = null;

  function pause() {
    if (!playing) return;
    clearInterval(playing.timer);
    playing.button.firstChild.nodeValue = "Play";
    playing = null;
  }

  function play(button) {
    const slider = $("input", button.parentNode), stops = JSON.parse(slider.dataset.stops), last = stops.length - 1;
    const moveTo = (index) => {
      slider.value = index;
      slider.dispatchEvent(new Event("input", { bubbles: true }));
    };
    const frame = () => {
      const at = Number(slider.value);
      if ($("#part [data-stop]")?.dataset.stop !== stops[at][0]) return;
      if (at === last) pause();
      else moveTo(Math.min(at + Math.ceil(stops.length / MOST_FRAMES), last));
    };
    if (Number(slider.value) === last) moveTo(0);
    button.firstChild.nodeValue = "Pause";
    playing = { button, timer: setInterval(frame, FRAME_MS) };
  }

  // dashboard/ui/legend.py: a key hides and shows its series.
  function toggle(key) {
    const shown = key.getAttribute("aria-pressed") !== "true";
    key.setAttribute("aria-pressed", shown);
    window.Plotly.restyle($(".js-plotly-plot", key.closest(".chart")), { visible: shown }, JSON.parse(key.dataset.traces));
  }

  document.addEventListener("click", (event) => {
    const [player, key] = ["[data-play]", "[data-traces]"].map((selector) => event.target.closest(selector));
    if (player) playing ? pause() : play(player);
    if (key) toggle(key);
    for (const menu of document.querySelectorAll(".menu[open]")) if (!menu.contains(event.target)) menu.open = false;
    if (event.target.closest("[data-switch-theme]")) {
      const now = root.dataset.theme || (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
      localStorage.setItem("theme", (root.dataset.theme = now === "dark" ? "light" : "dark"));
    }
    const link = event.target.closest("a[href^='/']:not([download], [target])");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(link.getAttribute("href"), { reveal: true });
  });

  document.addEventListener("keydown", (event) => {
    const menu = event.key === "Escape" && $(".menu[open]");
    if (!menu) return;
    menu.open = false;
    $("summary", menu).focus();
  });

  addEventListener("popstate", () => load(null));
  narrow.addEventListener("change", () => $("#part") && send("part-address", visit()));

  // ---- A trace whose `meta` is {opens: "bus", names: [...]} opens the bus that was clicked. Plotly's own click needs
  // the last hover and the layer that was pressed, and a redraw drops both. So the point is found as the press begins.

  const REACH_PX = 20, SLIP_PX = 6;
  function pointAt(plot, { clientX, clientY }) {
    const { xaxis, yaxis } = plot._fullLayout, box = plot.getBoundingClientRect();
    const x = clientX - box.left - xaxis._offset, y = clientY - box.top - yaxis._offset;
    let best = null;
    for (const trace of plot._fullData.filter((one) => one.visible === true && one.meta?.opens)) {
      const inside = x >= 0 && x <= xaxis._length && y >= 0 && y <= yaxis._length;
      trace.meta.names.forEach((name, at) => {
        const down = yaxis.d2p(trace.y[at]) - y;
        const off = trace.type !== "heatmap" ? Math.hypot(xaxis.d2p(trace.x[at]) - x, down) : inside ? Math.abs(down) / 1000 : Infinity;
        if (off <= (best?.off ?? REACH_PX)) best = { off, opens: trace.meta.opens, name };
      });
    }
    return best;
  }

  let pressed = null;
  document.addEventListener("pointerdown", (event) => {
    const plot = !event.button && !event.target.closest(".modebar") && event.target.closest("[data-clicks] .js-plotly-plot");
    const point = plot?._fullData && plot._fullLayout.xaxis && pointAt(plot, event);
    pressed = point && { ...point, x: event.clientX, y: event.clientY };
  }, true);

  document.addEventListener("pointerup", ({ clientX, clientY }) => {
    const point = pressed;
    pressed = null;
    if (!point || Math.hypot(clientX - point.x, clientY - point.y) > SLIP_PX) return;
    const url = new URL(location.href);
    for (const key of ["bus", "line"]) url.searchParams.delete(key);
    url.searchParams.set(point.opens, point.name);
    go(url.pathname + url.search, { reveal: true });
  }, true);

  // ---- dashboard/ui/markup.py: plain HTML as one component

  const element = (node) =>
    Array.isArray(node) ? React.createElement(node[0], node[1], ...node[2].map(element)) : node;
  window.daybreak = { Markup: ({ tree }) => element(tree) };

  window.dash_clientside = { ...window.dash_clientside, daybreak: { visit, arrived, pulsed, answered } };
})();

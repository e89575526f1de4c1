// The browser's side of dashboard/pages/site/sheets.py. Edits of any number of tables wait here until they are saved.
(() => {
  "use strict";
  const $ = (selector, within = document) => within.querySelector(selector);
  const { cellsOf, titled, guarded, copy } = window.daybreakClipboard;
  const ROW_PX = 36, HEADER_PX = 54, MOST_ROWS_SHOWN = 12, CHECK_AFTER_MS = 350;

  // By table: {version, rows}. They outlast a reload, and a visit to another page.
  const pending = JSON.parse(sessionStorage.getItem("sheets") || "{}");
  function remember() {
    try {
      sessionStorage.setItem("sheets", JSON.stringify(pending));
    } catch {
      sessionStorage.removeItem("sheets"); // too large: older edits must not come back in their place
    }
  }

  let sheet = null; // The one on screen.
  let problems = [];
  let ids = 0;
  const rowOf = (cells) => ({ id: String(++ids), cells: { ...cells } });
  const isBlank = (row) => !Object.values(row.cells).some(Boolean);
  const filled = (cells) => JSON.stringify(Object.entries(cells).filter(([, text]) => text).sort());
  const onScreen = () => sheet?.element.isConnected && sheet.api && !sheet.api.isDestroyed();

  // ---- Drawing

  async function open(element) {
    const own = (sheet = { ...JSON.parse(element.dataset.sheet), element, all: false });
    const held = own.check && pending[own.table];
    own.saved = own.rows;
    own.rows = (held || own).rows.map(rowOf);
    own.base = (held || own).version;
    while (element.isConnected && !(own.api = apiOf(own.grid))) await new Promise((go) => setTimeout(go, 30));
    if (own !== sheet || !own.api) return;
    own.api.updateGridOptions({
      animateRows: false,
      rowHeight: ROW_PX,
      headerHeight: HEADER_PX,
      singleClickEdit: matchMedia("(pointer: coarse)").matches,
      enterNavigatesVerticallyAfterEdit: true,
      // An editor that opens by itself selects its text a moment later, and so would swallow a quick first key.
      suppressStartEditOnTab: true,
      suppressMovableColumns: true,
      tooltipShowDelay: 300,
    });
    own.api.addEventListener("cellFocused", explain);
    own.api.addEventListener("cellEditingStopped", () => onScreen() && sheet.behind && draw());
    problems = [];
    draw(true);
    element.dataset.ready = "";
    if (own.check && Object.keys(pending).length) check();
  }

  function apiOf(id) {
    try {
      return window.dash_ag_grid.getApi(id);
    } catch {
      return null; // it is still loading
    }
  }

  const problemAt = (row, key) =>
    problems.find((one) => one.table === sheet.table && one.row === row && one.columns.includes(key));
  const growing = () => (pending.buses?.rows.filter((cells) => cells.bus).length ?? 0) > 1;
  // With one meter, every row is at the same bus.
  const isPlain = (column) => column.key === "bus" && sheet.onlyBus && !growing();
  const inSight = (column) =>
    sheet.all || (!isPlain(column) && (column.usual || sheet.rows.some((row) => row.cells[column.key]))) ||
    problems.some((one) => one.table === sheet.table && one.columns.includes(column.key));

  // Fuel has a column for each unit, and may be in another's tank. Then "unlimited" beside it would be untrue.
  const quantity = (key) => key.replace(/_(kwh|litres|gallons)(_per_h)?$/, "");
  const givenElsewhere = ({ cells }, key) =>
    Object.keys(cells).some((other) => cells[other] && quantity(other) === quantity(key)) ||
    Boolean(cells.shares_tank_with && ["fuel", "tank", "min_fuel"].includes(quantity(key)));

  function definition(column, at) {
    const { key } = column;
    const isDefault = ({ data }) => !data.cells[key] && !isBlank(data) && Boolean(column.default) && !givenElsewhere(data, key);
    const brief = (column.default || "").split(",")[0];
    const longest = Math.max(...column.label.split(" ").map((word) => word.length), column.label.length / 1.3);
    return {
      colId: key,
      headerName: column.unit ? `${column.label}\n${column.unit}` : column.label,
      headerTooltip: described(column),
      headerClass: column.number ? "ag-right-aligned-header" : undefined,
      cellClass: column.number ? "ag-right-aligned-cell" : undefined,
      minWidth: Math.max(column.own || (!at && innerWidth > 600) ? 140 : 88, 8 * longest + 30, 6.5 * Math.min(brief.length, 18) + 22),
      flex: 1,
      width: 140,
      pinned: !at && innerWidth > 600 ? "left" : null,
      sortable: false,
      cellDataType: false,
      editable: Boolean(sheet.check) && !column.fixed,
      cellEditor: column.choices.length ? "agSelectCellEditor" : "agTextCellEditor",
      cellEditorParams: { values: ["", ...column.choices] },
      valueGetter: ({ data }) => data.cells[key] || "",
      // The list of choices is drawn by this too, and has no row.
      valueFormatter: (cell) => cell.value || (cell.data ? (isDefault(cell) ? brief : "") : `Default: ${brief}`),
      valueSetter: ({ data, newValue }) => {
        put(data, key, newValue ?? "");
        hold(); // at once: the press that ended the typing may be the one that sends it
        setTimeout(changed);
        return true;
      },
      tooltipValueGetter: ({ node }) => problemAt(node.rowIndex, key)?.what,
      cellClassRules: { "is-default": isDefault, "is-wrong": ({ node }) => Boolean(problemAt(node.rowIndex, key)) },
    };
  }

  function draw(anew) {
    const { api, rows, element } = sheet;
    // Nothing moves under a cell that is being typed in.
    if ((sheet.behind = !anew && api.getEditingCells().length > 0)) return;
    if (sheet.check && !(rows.length && isBlank(rows.at(-1)))) rows.push(rowOf({}));
    const shown = sheet.columns.filter(inSight);
    if (anew || shown.length !== sheet.shown.length) {
      const numbers = {
        colId: "#", headerName: "Row", width: 48, pinned: "left", sortable: false, resizable: false, suppressNavigable: true,
        cellClass: "row-number", valueGetter: ({ node, data }) => (isBlank(data) ? "new" : node.rowIndex + 1),
      };
      api.setGridOption("columnDefs", [numbers, ...shown.map(definition)]);
    }
    sheet.shown = shown;
    api.setGridOption("rowData", [...rows]);
    api.refreshCells({ force: true, suppressFlash: true });
    $(".sheet-grid", element).style.height = `${HEADER_PX + ROW_PX * Math.min(Math.max(rows.length, 3), MOST_ROWS_SHOWN) + 20}px`;
    $(".sheet-conflict", element).textContent = sheet.base === sheet.version ? "" :
      "Someone else has changed this table since you began, so these edits cannot be saved. Copy what you need, then discard them.";
    $(".sheet-problems", element).replaceChildren(...problems.slice(0, 20).map(listed));
    for (const link of document.querySelectorAll("[data-table]")) {
      if (growing() || pending[link.dataset.table]) link.hidden = false;
      link.classList.toggle("is-edited", Boolean(sheet.check && pending[link.dataset.table]));
      link.classList.toggle("is-wrong", problems.some((one) => one.table === link.dataset.table));
    }
    const names = [...document.querySelectorAll("[data-table].is-edited")].map((link) => link.firstChild.textContent);
    if (sheet.check) {
      $(".sheet-foot [role=status]").textContent = names.length ? `Not saved yet: ${names.join(", ")}.` : "";
      $("[data-tool=discard]").hidden = !names.length;
    }
    explain();
  }

  function listed(problem) {
    const item = document.createElement("li");
    const here = problem.table === sheet.table;
    const text = item.appendChild(document.createElement(here ? "button" : problem.table ? "a" : "span"));
    text.textContent = problem.text;
    if (here) text.onclick = () => focus(problem.row, problem.columns[0]);
    else if (problem.table) text.setAttribute("href", $(`[data-table=${problem.table}]`).getAttribute("href"));
    return item;
  }

  function focus(row, key) {
    sheet.api.ensureIndexVisible(row);
    sheet.api.ensureColumnVisible(key);
    sheet.api.setFocusedCell(row, key);
  }

  const described = (column) =>
    [`${column.label}${column.unit ? ` (${column.unit})` : ""}.`, column.help,
      column.own ? "" : column.default ? `Default: ${column.default}.` : "Required.",
      column.fixed ? "It is set in the file, not here." : "", column.own ? "" : `In the file: ${column.key}.`].filter(Boolean).join(" ");

  function focused() {
    const cell = sheet.api.getFocusedCell();
    const column = sheet.shown.findIndex((one) => one.key === cell?.column.getColId());
    return cell && sheet.rows[cell.rowIndex] ? { row: cell.rowIndex, column: Math.max(column, 0) } : null;
  }

  function explain() {
    const cell = onScreen() && focused();
    if (onScreen()) say(cell ? described(sheet.shown[cell.column]) : "Choose a cell to see what its column means.");
  }
  const say = (text) => ($(".sheet-help", sheet.element).textContent = text);

  // ---- Editing

  function put(row, key, text) {
    const first = isBlank(row) && text.trim();
    if (first && sheet.onlyBus && sheet.columns.some((column) => column.key === "bus")) row.cells.bus = sheet.onlyBus;
    row.cells[key] = text.trim();
  }

  function hold() {
    const rows = sheet.rows.map((row) => row.cells);
    const kept = rows.map(filled).filter((row) => row !== "[]");
    if (kept.join() === sheet.saved.map(filled).join()) {
      delete pending[sheet.table];
      sheet.base = sheet.version;
    } else pending[sheet.table] = { version: sheet.base, rows };
    remember();
  }

  let timer, asked = 0;
  function changed() {
    hold();
    if (!onScreen()) return;
    $(".sheet-foot .form-error").textContent = "";
    draw();
    asked++;
    clearTimeout(timer);
    timer = setTimeout(check, CHECK_AFTER_MS);
  }

  async function check() {
    const mine = ++asked;
    let found;
    try {
      const reply = await fetch(sheet.check, { method: "POST", body: JSON.stringify(pending) });
      if (!reply.ok) throw new Error();
      found = await reply.json();
    } catch {
      found = [{ text: "These edits could not be checked: the server did not answer, or you are signed out." }];
    }
    if (mine !== asked || !onScreen()) return;
    problems = found;
    draw();
  }

  function paste(text) {
    const lines = cellsOf(text), start = focused() || { row: sheet.rows.length - 1, column: 0 };
    const heads = lines[0].map((title) => titled(title, sheet.columns)), known = heads.filter(Boolean).length;
    const headed = lines.length > 1 && known >= Math.min(2, heads.length);
    const columns = headed ? heads : sheet.shown.slice(start.column);
    const body = headed ? lines.slice(1).filter((line) => line.some(Boolean)) : lines;
    const name = headed ? heads.indexOf(sheet.columns[0]) : -1;
    if (name >= 0) sheet.rows = sheet.rows.filter((row) => !isBlank(row));
    const free = [...sheet.rows];
    body.forEach((line, n) => {
      const namesake = name < 0 ? -1 : free.findIndex((row) => row.cells[sheet.columns[0].key] === line[name]?.trim());
      let row = name < 0 ? sheet.rows[start.row + n] : namesake >= 0 && free.splice(namesake, 1)[0];
      if (!row) sheet.rows.push((row = rowOf({})));
      line.forEach((cell, at) => columns[at] && !columns[at].fixed && put(row, columns[at].key, cell));
    });
    changed();
    const beyond = Math.max(...body.slice(0, 1000).map((line) => line.length)) - columns.length;
    const left = headed ? lines[0].filter((title, at) => title && (!heads[at] || heads[at].fixed)) : [];
    const lost = left.length ? ` Left out, as no one column here has that name: ${left.join(", ")}.`
      : beyond > 0 ? ` Left out: ${beyond} past the last column.` : "";
    const note = $(".sheet-pasted", sheet.element);
    note.textContent = `Pasted ${body.length} ${body.length === 1 ? "row" : "rows"}.${lost}`;
    note.classList.toggle("is-lossy", Boolean(lost));
  }

  const inGrid = () => onScreen() && document.activeElement?.closest(".sheet-grid");
  const typing = () => document.activeElement.tagName === "INPUT";

  document.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text/plain");
    if (!inGrid() || !sheet.check || !text || (typing() && !/[\t\n]/.test(text.trim()))) return;
    event.preventDefault();
    sheet.api.stopEditing(true);
    paste(text);
  });

  document.addEventListener("copy", (event) => {
    const cell = inGrid() && !typing() && focused();
    if (!cell) return;
    event.clipboardData.setData("text/plain", guarded(sheet.rows[cell.row].cells[sheet.shown[cell.column].key]));
    event.preventDefault();
  });

  const TOOLS = {
    columns(button) {
      button.setAttribute("aria-pressed", (sheet.all = !sheet.all));
      draw(true);
    },
    copy() {
      const rows = sheet.rows.filter((row) => !isBlank(row)).map((row) => sheet.shown.map(({ key }) => row.cells[key]));
      const lines = [sheet.shown.map((column) => (column.own ? column.label : column.key)), ...rows];
      copy(lines.map((line) => line.map(guarded).join("\t")).join("\n"));
      say("Copied, with its header. Paste it into a spreadsheet, and back here when you are done.");
    },
    add() {
      focus(sheet.rows.length - 1, sheet.shown[0].key);
      sheet.api.startEditingCell({ rowIndex: sheet.rows.length - 1, colKey: sheet.shown[0].key });
    },
    remove() {
      const cell = focused();
      if (!cell) return say("First choose a cell of the row to remove.");
      sheet.rows.splice(cell.row, 1);
      problems = [];
      changed();
    },
    discard() {
      // Only the table that someone else has changed, if this is one.
      for (const table of sheet.base === sheet.version ? Object.keys(pending) : [sheet.table]) delete pending[table];
      Object.assign(sheet, { rows: sheet.saved.map(rowOf), base: sheet.version });
      $(".sheet-pasted", sheet.element).textContent = "";
      problems = [];
      changed();
    },
  };

  document.addEventListener("click", ({ target }) => {
    const button = onScreen() && target.closest("[data-tool]");
    if (button) TOOLS[button.dataset.tool](button);
  });

  // What is still being typed counts, wherever the next press goes.
  document.addEventListener("pointerdown", ({ target }) => {
    if (onScreen() && !target.closest(".sheet-grid, .ag-popup")) sheet.api.stopEditing();
  });

  // Tab goes from cell to cell, so Escape is the way out.
  document.addEventListener("keydown", ({ key }) => {
    if (key === "Escape" && inGrid() && !sheet.api.getEditingCells().length) ($(".sheet-foot button") || $("[data-tool]")).focus();
  }, true);

  document.addEventListener("formdata", ({ target, formData }) => {
    if (target.dataset.action === "review_sheets") formData.set("sheets", JSON.stringify(pending));
  });

  document.addEventListener("answered", ({ target, detail }) => {
    if (target.dataset.action !== "save_edit" || detail.error) return;
    for (const table of target.closest("[data-saves]").dataset.saves.split(",")) delete pending[table];
    remember();
  });

  new MutationObserver(() => {
    const element = $("[data-sheet]");
    if (element && element !== sheet?.element) open(element);
  }).observe(document.documentElement, { childList: true, subtree: true });
})();

// To and from a spreadsheet, for sheets.js. AG Grid's community edition has no clipboard.
(() => {
  "use strict";

  // As spreadsheets write the clipboard: tabs between cells, and quotation marks around one that holds a tab or a break.
  function cellsOf(text) {
    const rows = [[]];
    const cells = /(?:"((?:[^"]|"")*)"(?=\t|\n|$)|([^\t\n]*))(\t|\n|$)/gy;
    for (const [, quoted, plain, end] of text.replace(/\r\n?/g, "\n").replace(/\n+$/, "").matchAll(cells)) {
      rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
      if (!end) break;
      if (end === "\n") rows.push([]);
    }
    return rows;
  }

  const simple = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
  function titled(title, columns) {
    const fit = (name) => columns.filter((column) => simple(title) && simple(name(column)) === simple(title));
    const found = [(c) => c.key, (c) => c.label + c.unit, (c) => c.label].map(fit).find((some) => some.length);
    return found?.length === 1 ? found[0] : null; // "Fuel" alone may be litres or gallons
  }

  // A spreadsheet would run such text as a formula.
  const guarded = (text = "") => (/^[=+@-]/.test(text) && Number.isNaN(Number(text)) ? `'${text}` : text);
  function copy(text) {
    const fill = (event) => (event.clipboardData.setData("text/plain", text), event.preventDefault(), event.stopPropagation());
    addEventListener("copy", fill, { once: true, capture: true });
    document.execCommand("copy"); // unlike navigator.clipboard, it works without TLS
  }

  window.daybreakClipboard = { cellsOf, titled, guarded, copy };
})();

// What Panel's widgets leave undone: names for screen readers, and a size check before an upload.
if (!window.scenlab) {
  const everything = function* (root) {
    for (const element of root.querySelectorAll("*")) {
      yield element;
      if (element.shadowRoot) yield* everything(element.shadowRoot);
    }
  };

  const nameOf = (control) => {
    const title = control.getRootNode().querySelector("label, .bk-slider-title")?.textContent;
    if (control.matches(".bk-spin-btn")) return `${control.matches(".bk-spin-btn-up") ? "Raise" : "Lower"} ${title}`;
    return control.matches("[role=slider]") ? title?.split(":")[0] : title;
  };
  const unnamed = ":is([role=slider], [role=combobox], .bk-spin-btn):not([aria-label])";
  const nameAll = () => {
    for (const element of everything(document)) {
      if (element.matches(unnamed) && nameOf(element)) element.setAttribute("aria-label", nameOf(element));
    }
  };
  setTimeout(nameAll, 1500);
  document.addEventListener("keydown", (event) => event.key === "Tab" && nameAll(), true);

  // P presents, a digit enlarges that plot, and Escape undoes one and then the other.
  const buttons = (...labels) => [...everything(document)].filter(
    (element) => element.matches("button") && labels.includes(element.textContent) && element.checkVisibility());
  const turns = { PageDown: ["Next", "Finish"], PageUp: ["Back"] };
  document.addEventListener("keydown", (event) => {
    const typing = event.composedPath()[0].matches?.("input:not([type=checkbox], [type=file]), select, textarea");
    if (typing || event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    if (event.key.toLowerCase() === "p") buttons("Present", "Sidebar")[0]?.click();
    else if (event.key === "Escape") (buttons("Show all")[0] ?? buttons("Sidebar")[0])?.click();
    else if (event.key in turns) {
      // What a presenter's clicker sends. Outside a lesson there are no such buttons, and it scrolls.
      const [button] = buttons(...turns[event.key]);
      if (button) event.preventDefault();
      button?.click();
    } else if (/^[1-9]$/.test(event.key)) {
      const canvas = Bokeh.documents.at(-1).get_model_by_name("canvas");
      if (buttons("Enlarge", "Show all").length) canvas.tags = ["enlarge", Number(event.key), Date.now()];
    }
  });

  // A message beyond the socket's limit would close the page's connection and lose the session.
  document.addEventListener("input", (event) => {
    const input = event.composedPath()[0];
    if (input.type === "file" && [...input.files].reduce((sum, file) => sum + file.size, 0) > MOST_BYTES) {
      input.value = "";
      alert(`That upload is larger than the limit of ${MOST_BYTES / 2 ** 20} MB.`);
    }
  }, true);

  window.scenlab = {
    // One PNG of all the visible plots, laid out as they are on the page.
    savePlots(name) {
      const views = [...Bokeh.index.query((view) => view.model.type === "Plot")]
        .filter((view) => view.el.checkVisibility() && view.model.toolbar_location !== null);
      if (!views.length) return;
      const boxes = views.map((view) => view.el.getBoundingClientRect());
      const [left, top] = ["left", "top"].map((side) => Math.min(...boxes.map((box) => box[side])));
      const [right, bottom] = ["right", "bottom"].map((side) => Math.max(...boxes.map((box) => box[side])));
      const ratio = window.devicePixelRatio;
      const canvas = Object.assign(document.createElement("canvas"), {
        width: ratio * (right - left),
        height: ratio * (bottom - top),
      });
      const context = canvas.getContext("2d");
      context.scale(ratio, ratio);
      context.fillStyle = views[0].model.border_fill_color;
      context.fillRect(0, 0, right - left, bottom - top);
      views.forEach((view, index) => {
        const box = boxes[index];
        context.drawImage(view.export("png").canvas, box.left - left, box.top - top, box.width, box.height);
      });
      Object.assign(document.createElement("a"), { href: canvas.toDataURL(), download: name }).click();
    },
  };
}

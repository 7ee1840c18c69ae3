// Bokeh asks the style sheets about every colour, width and font at every stroke, which is a third
// of a redraw. Ours set only the size of type. Another version of Bokeh is left as it is.
if (!window.scenlabPaints) {
  window.scenlabPaints = true;
  try {
    const visuals = Bokeh.require("core/visuals/visual").VisualProperties.prototype;
    const lookUp = visuals._get_css_value;
    if (lookUp) {
      visuals._get_css_value = function (name) {
        return name === "text-font-size" ? lookUp.call(this, name) : "";
      };
    }
  } catch {}
}

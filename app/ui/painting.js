// Bokeh asks the style sheets about every colour, width and font at every stroke, which is a third
// of a redraw. Ours set only the size of type. There is no public way to say so, and a browser test
// fails if this private method goes.
if (!window.scenlabPaints) {
  window.scenlabPaints = true;
  const visuals = Bokeh.require("core/visuals/visual").VisualProperties.prototype;
  const lookUp = visuals._get_css_value;
  visuals._get_css_value = function (name) {
    return name === "text-font-size" ? lookUp.call(this, name) : "";
  };
}

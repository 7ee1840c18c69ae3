// <scenlab-tex> typesets its text once it comes into view, and nothing else on a page is ever read
// as TeX. Bokeh's own MathJax is larger than the rest of Bokeh, so it is only fetched then.
if (!customElements.get("scenlab-tex")) {
  let loading;
  const load = async () => {
    const provider = Bokeh.require("models/text/providers").default_provider;
    await provider.fetch();
    const core = document.querySelector("script[src*='/js/bokeh.']");
    if (!provider.MathJax && window.scenlabMathJax) {
      // In a notebook. Jupyter's own MathJax has the same global name, and is another version.
      const jupyters = window.MathJax;
      delete window.MathJax;
      try {
        window.scenlabMathJax();
        await provider.fetch();
      } finally {
        window.MathJax = jupyters;
      }
    } else if (!provider.MathJax && core) {
      const src = core.src.replace("/js/bokeh.", "/js/bokeh-mathjax.");
      await new Promise((done) => {
        document.head.append(Object.assign(document.createElement("script"), { src, onload: done, onerror: done }));
      });
      await provider.fetch();
    }
    return provider.MathJax;
  };

  const typeset = async (element) => {
    const [mathjax, tex] = [await (loading ??= load()), element.textContent];
    if (element.role) return; // It moved while MathJax was loading, and so was asked for twice.
    if (mathjax) element.replaceChildren(mathjax.tex2svg(tex, { display: element.matches(".formula") }));
    Object.assign(element, { role: "math", ariaLabel: tex });
  };
  const observer = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      observer.unobserve(target);
      typeset(target);
    }
  }, { rootMargin: "2000px" });

  customElements.define("scenlab-tex", class extends HTMLElement {
    connectedCallback() {
      if (!this.role) observer.observe(this);
    }
    disconnectedCallback() {
      observer.unobserve(this);
    }
  });
}

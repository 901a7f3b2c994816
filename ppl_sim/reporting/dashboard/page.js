// Shows the parts of one view that match what the reader has chosen, which the address remembers.

const VIEWS = JSON.parse(document.getElementById("views").textContent);
const CHOICES = { output: "Output", direction: "Goal", scenario: "Scenario" };
const [nav, form, main] = ["nav", "form", "main"].map((tag) => document.querySelector(tag));
let chosen = {};

const address = (state) => `#${new URLSearchParams(state)}`;

function remember(changes, replace = false) {
  if (changes.output && changes.output !== chosen.output) delete chosen.threshold;
  Object.assign(chosen, changes);
  // A notebook's frame has no address of its own.
  if (location.protocol !== "about:") history[replace ? "replaceState" : "pushState"](null, "", address(chosen));
}

function link(to, properties, content) {
  const onclick = (event) => {
    if (location.protocol !== "about:" && (event.ctrlKey || event.metaKey || event.shiftKey)) return;
    event.preventDefault();
    const fromNav = nav.contains(event.currentTarget);
    remember(to);
    show();
    (fromNav ? nav.querySelector("[aria-current]") : main).focus({ preventScroll: true });
    scrollTo(0, 0);
  };
  return element("a", { ...properties, href: address(to), onclick }, content);
}

function show() {
  const view = Object.hasOwn(VIEWS, chosen.view) ? chosen.view : Object.keys(VIEWS)[0];
  nav.replaceChildren(...Object.keys(VIEWS).map((name) =>
    link({ view: name }, name === view ? { "aria-current": "page" } : {}, name)));

  let parts = VIEWS[view];
  form.replaceChildren();
  for (const [key, label] of Object.entries(CHOICES)) {
    const options = [...new Set(parts.flatMap((part) => part.when[key] ?? []))];
    const value = options.includes(chosen[key]) ? chosen[key] : options[0];
    parts = parts.filter((part) => (part.when[key] ?? value) === value);
    if (options.length < 2) continue;
    const onchange = (event) => {
      remember({ [key]: event.target.value });
      show();
      document.getElementById(key).focus();
    };
    const list = options.map((name) => element("option", { value: name, selected: name === value }, name));
    form.append(element("label", {}, `${label} `, element("select", { id: key, onchange }, list)));
  }

  for (const figure of main.querySelectorAll("figure.chart")) if (figure.drawnAt) Plotly.purge(figure);
  main.replaceChildren(...parts.flatMap((part) => part.blocks.map(shown)));
  drawCharts();
}

function showAddress() {
  chosen = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  show();
}

// Charts have a width in pixels, so they are drawn again at that of the paper.
function setForPaper(on) {
  document.body.classList.toggle("paper", on);
  drawCharts();
}

addEventListener("popstate", showAddress);
addEventListener("load", drawCharts);
addEventListener("resize", drawCharts);
addEventListener("beforeprint", () => setForPaper(true));
addEventListener("afterprint", () => setForPaper(false));
showAddress();

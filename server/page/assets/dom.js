// Makes elements. A child that is a string becomes a text node, so no key or name is ever markup.

const SVG = "http://www.w3.org/2000/svg";

function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function html(tag, attributes, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS(SVG, tag), attributes, children);
}

export const byId = (id) => document.getElementById(id);
export const code = (text) => html("code", {}, text);
export const quiet = (...children) => html("p", { class: "quiet" }, ...children);
export const swatch = (tone) => html("span", { class: `swatch ${tone}` });

export function drawTable(titles, rows) {
  const head = titles.map((title) => html("th", { scope: "col" }, title));
  return html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows));
}

// Leaves alone what has not changed, so that a selection stays and a screen reader keeps quiet.
export function fill(parent, ...children) {
  const fresh = [...furnish(parent.cloneNode(), {}, children).childNodes];
  const old = [...parent.childNodes];

  fresh.forEach((node, index) => {
    if (index >= old.length) {
      parent.append(node);
    } else if (!node.isEqualNode(old[index])) {
      old[index].replaceWith(node);
    }
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

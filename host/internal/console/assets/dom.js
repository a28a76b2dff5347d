// Makes and updates elements. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// fill replaces only the children that differ, so that a refresh keeps the scroll
// position and whatever text the reader has selected.
export function fill(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, i) => {
    const node = typeof child === "string" ? new Text(child) : child;
    if (!old[i]) parent.append(node);
    else if (!old[i].isEqualNode(node)) old[i].replaceWith(node);
  });
  for (const spare of old.slice(children.length)) spare.remove();
}

// say leaves equal text alone, which a screen reader would otherwise read again.
export const say = (parent, text) => fill(parent, text ? [text] : []);

// facts makes the children of a <dl> from rows of a name and its content.
export const facts = (rows) => rows.flatMap(([name, ...content]) => [element("dt", "", name), element("dd", "", ...content)]);

// markStale greys a section's data and says why. With no problem it undoes that.
export function markStale(section, problem) {
  section.classList.toggle("stale", Boolean(problem));
  say(section.querySelector(".problem"), problem && `Not current: ${problem.message}.`);
}

type Child = Node | string | false | null | undefined;

/** Strings become text nodes. Nothing on this page is ever parsed as HTML. */
export function element(tag: string, className: string, ...children: Child[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child): child is Node | string => Boolean(child)));
  return made;
}

export const byId = <Found extends HTMLElement>(id: string): Found => document.getElementById(id) as Found;

export function withAttributes(made: HTMLElement, attributes: Record<string, string>): HTMLElement {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** An element with a key stays the same element from one poll to the next, wherever it stands. */
export const keyed = (key: string, made: HTMLElement): HTMLElement => withAttributes(made, { 'data-key': key });

const nameOf = (node: Node): string => `${node.nodeName} ${(node as HTMLElement).dataset?.key ?? ''}`;

function update(old: Node, fresh: Node): void {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof HTMLElement && fresh instanceof HTMLElement)) return void (old.nodeValue = fresh.nodeValue);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    // The page's policy allows styles only through this property.
    if (name === 'style') old.style.cssText = value;
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  show(old, [...fresh.childNodes]);
}

/** Changes only what differs, so that a selection, the focus and an open list all survive the next poll. */
export function show(parent: HTMLElement, children: Child[]): void {
  const unused = [...parent.childNodes];
  const nodes = children
    .filter((child): child is Node | string => Boolean(child))
    .map((child) => {
      const fresh = typeof child === 'string' ? new Text(child) : child;
      const place = unused.findIndex((old) => nameOf(old) === nameOf(fresh));
      const [old] = place < 0 ? [] : unused.splice(place, 1);
      if (old) update(old, fresh);
      return old ?? fresh;
    });
  for (const old of unused) old.remove();
  // Moving a node would end a selection in it, so the others move around the one that is in use.
  const selection = getSelection();
  const inUse = selection && !selection.isCollapsed ? selection.anchorNode : document.activeElement;
  const fixed = nodes.findIndex((node) => node.contains(inUse));
  for (const [at, node] of nodes.entries()) {
    while (at === fixed && parent.childNodes[at] !== node) parent.append(parent.childNodes[at]!);
    if (parent.childNodes[at] !== node) parent.insertBefore(node, parent.childNodes[at] ?? null);
  }
}

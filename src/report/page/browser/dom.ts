type Child = Node | string | false | null | undefined;

/** Strings become text nodes. Nothing on this page is ever parsed as HTML. */
export function element(tag: string, className: string, ...children: Child[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child): child is Node | string => Boolean(child)));
  return made;
}

export const byId = <Found extends HTMLElement>(id: string): Found => document.getElementById(id) as Found;

/** Leaves the old children alone if they are the same, so that a selection of text survives the next poll. */
export function show(parent: HTMLElement, children: HTMLElement[]): void {
  const same =
    children.length === parent.children.length &&
    children.every((child, index) => child.isEqualNode(parent.children[index]!));
  if (!same) parent.replaceChildren(...children);
}

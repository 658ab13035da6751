import { element, keyed, withAttributes } from './dom';

const COPIED_MS = 1500;

let copied = { text: '', at: 0 };

/** Text that is shown whole, with a button that copies it. */
export function copyable(what: string, text: string): HTMLElement {
  const isCopied = copied.text === text && performance.now() - copied.at < COPIED_MS;
  const button = withAttributes(element('button', 'copy', isCopied ? 'Copied' : 'Copy'), {
    type: 'button',
    'aria-label': `Copy the ${what}`,
  });
  return keyed(what, element('div', 'copyable', element('pre', '', text), button));
}

export async function copyFrom(button: Element): Promise<void> {
  const shown = button.previousElementSibling!;
  const text = shown.textContent ?? '';
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // Beyond loopback the page is not a secure context, and has no such API.
    getSelection()!.selectAllChildren(shown);
    if (!document.execCommand('copy')) return;
  }
  copied = { text, at: performance.now() };
  button.textContent = 'Copied';
}

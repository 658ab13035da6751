import { type Slot, slot } from '../core/slot';

/** On a Node request: the template that a framework gave it, or how to ask for that later. */
export const namedRoute: Slot<string | (() => unknown)> = slot();

import { inspect } from '../../base/natives';

const BARE = { depth: 0, customInspect: false, colors: false, maxStringLength: 0, maxArrayLength: 0, getters: false };

/** The one way to ask without attaching to the promise, which would count as handling its rejection. */
export const isPending = (promise: object): boolean => /^[^{]*\{\s*<pending>/.test(inspect(promise, BARE));

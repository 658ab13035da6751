/** Marks a request as sent by `postcancel check`, which then asks the agent about it by this id. */
export const CHECK_HEADER = 'x-postcancel-check';

const UNSEEN = {
  bun: ['Bun', 'requests to Bun.serve'],
  deno: ['Deno', "requests to Deno.serve or calls through Deno's fetch"],
} as const;

/** What an operator must know under a runtime that only imitates Node, and undefined under Node. */
export function runtimeWarning(versions: Record<string, string | undefined>, stopIsSet: boolean): string | undefined {
  const [name, unseen] = Object.entries(UNSEEN).find(([key]) => versions[key])?.[1] ?? [];
  return (
    name &&
    `postcancel supports Node.js, and this is ${name}. It cannot see ${unseen}, and may miss more, so a zero proves nothing.${stopIsSet ? ' Stop mode is off.' : ''}`
  );
}

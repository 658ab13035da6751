import { config } from '../../../base/config';
import type { Hook } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { storage } from '../../../runtime/context/context';
import { accountOf } from '../../chain/ports';
import { activity } from '../../ports';
import { isPlainRead } from '../../sql/reads';

function ran(sql: unknown): void {
  const request = storage.getStore()?.request;
  const account = accountOf.get(request);
  if (!request || (!activity && !account) || typeof sql !== 'string' || isPlainRead(sql)) return;
  account?.sawWrite();
  activity?.scriptRan(request, sql);
}

const script: Hook = { after: (_, [sql]) => ran(sql) };
const statement: Hook = { after: ({ sourceSQL, source }) => ran(sourceSQL ?? source) };

const classesOf = (found: Target, suffix: string): Target[] => [
  { ...found, at: `Database${suffix}.prototype`, methods: { exec: script } },
  { ...found, at: `Statement${suffix}.prototype`, methods: { 'run get all': statement } },
];

/** These drivers are synchronous, so a statement is no task. Only its transactions and writes are told of. */
export const probe: Probe = defineProbe({
  name: 'sqlite',
  isWanted: () => activity !== undefined || config.chainKeys.length > 0,
  targets: [
    ...classesOf({ builtin: 'sqlite' }, 'Sync'),
    ...classesOf({ package: 'better-sqlite3', tested: [13], addon: /^better-sqlite3\// }, ''),
  ],
});

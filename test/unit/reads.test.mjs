import fc from 'fast-check';
import { expect, test } from 'vitest';
import { built, IS_FAST_TIER, library } from '../support/paths.mjs';

const { isPlainRead } = built('observe/sql/reads');
const { apportion } = built('report/findings/apportion');
const { Frames } = built('observe/tasks/frames');
const SEEDED = { seed: 20_261_220, numRuns: 200 };

test.for([
  'select count(*), coalesce(max("a"."update"), 0) from a where b in ($1) and c = \'delete; it\';',
  '/* app */ WITH recent AS (SELECT * FROM `orders`) SELECT lower(name) FROM recent',
  'select id from unnest(array[1, 2]) AS t(id)',
  'select a from (values (1, 2)) v(a, b)',
  'with recursive t(n) as (select 1) select n from t',
  '(select 1) union (select pg_catalog.pg_sleep(2))',
])('%s only reads', (sql) => expect(isPlainRead(sql)).toBe(true));

test.for([
  'insert into a values (1)',
  'with gone as (delete from a returning *) select * from gone',
  'select * from a for update',
  'select * from a for share',
  'select create_order(1)',
  'select distinct on (a) charge(a) from b',
  'select * from charge(id) as (total int)',
  'select * from (select 1) a, charge(id) as t(total)',
  'select "app"."max"(1)',
  "select nextval('ids')",
  'select * into b from a',
  'select 1; drop table a',
  "select 'a\\', charge(1) -- '",
  'select @a := 1',
  'explain analyze update a set b = 1',
  undefined,
])('%s may write', (sql) => expect(isPlainRead(sql)).toBe(false));

test('a count that is shared out stays whole, and each share is within one of its due', () => {
  fc.assert(
    fc.property(fc.nat(1e6), fc.array(fc.integer({ min: 1, max: 999 }), { minLength: 1 }), (total, weights) => {
      const sum = (numbers) => numbers.reduce((a, b) => a + b);
      const shares = apportion(total, weights);
      expect(sum(shares)).toBe(total);
      for (const [index, share] of shares.entries())
        expect(Math.abs(share - (total * weights[index]) / sum(weights))).toBeLessThanOrEqual(1);
    }),
    SEEDED,
  );
});

test.skipIf(IS_FAST_TIER)("a WebSocket's close code is found behind any messages, wherever its bytes are split", () => {
  const frame = (opcode, data, mask) => library('ws').Sender.frame(data, { fin: true, opcode, mask });
  const lengths = fc.array(fc.constantFrom(0, 5, 125, 126, 70_000), { maxLength: 4 });
  fc.assert(
    fc.property(lengths, fc.constantFrom(1000, 1001, undefined), fc.boolean(), fc.nat(), (sizes, code, mask, split) => {
      const close = frame(8, code ? Buffer.of(code >> 8, code & 255) : Buffer.alloc(0), mask);
      const bytes = Buffer.concat([...sizes.flatMap((size) => frame(2, Buffer.alloc(size, 0x88), mask)), ...close]);
      const frames = new Frames();
      const sawData = [bytes.subarray(0, split % bytes.length), bytes.subarray(split % bytes.length)].map((part) =>
        frames.read(part),
      );
      expect([frames.closedNormally, sawData.includes(true)]).toEqual([code !== 1001, sizes.length > 0]);
    }),
    SEEDED,
  );
});

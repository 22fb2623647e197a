import fc from 'fast-check';
import { expect, test } from 'vitest';
import { disarmedJson, disarmer } from '../../src/report/ci-commands.ts';

const options = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 3000) };
const word = fc.constantFrom(
  '#',
  '##',
  '[',
  'vso',
  'team',
  'city',
  ':',
  '::',
  'error',
  ' ',
  '\t',
  '\n',
  '\r',
  '\u200b',
  '\\',
);
const writes = fc.array(fc.string({ unit: word, maxLength: 5 }), { maxLength: 10 });
const isCommand = (text) => /^[ \t]*::[a-z]/m.test(text) || /##(vso|teamcity)?\[/.test(text.replaceAll('\u200b', ''));

test('however a text is split into writes, no marker is left and only spaces are added', () => {
  fc.assert(
    fc.property(writes, (parts) => {
      const [text, result] = [parts.join(''), parts.map(disarmer()).join('')];
      expect(result).toBe(disarmer()(text));
      expect(isCommand(result.replace(/\u200b(?=[a-z])|(?<=[a-z])\u200b/g, '?'))).toBe(false);
      expect(result.replaceAll(' ', '')).toBe(text.replaceAll(' ', ''));
      if (!isCommand(text)) expect(result).toBe(text);
    }),
    options,
  );
});

test('JSON keeps its value', () => {
  fc.assert(
    fc.property(writes, (parts) => {
      const json = disarmedJson(JSON.stringify(parts.join('')));
      expect([JSON.parse(json), /##(vso|teamcity)?\[/.test(json)]).toEqual([parts.join(''), false]);
    }),
    options,
  );
});

import fc from 'fast-check';
import { expect } from 'vitest';
import { readConfig } from '../../src/config/load.ts';
import { BuildError } from '../../src/events/error.ts';
import { test } from '../rig/project.js';
import { buildElement, configText, elements } from '../rig/xml.js';

const FILES = {
  'build.config': `<?xml version="1.0" encoding="UTF-8"?>\n<!-- licence -->\n${configText({
    environment: { version: '1.10', file: "app-$version's $(date)", root: 'work' },
    sources: [
      { name: 'lib', url: 'file:///lib-$version.tgz', path: 'src', strip: 1, sha256: 'a'.repeat(64), maxSize: '4G' },
      { name: 'core', type: 'svn', url: 'svn://me:secret@127.0.0.1/core', revision: 3 },
      { name: 'web', type: 'http', url: 'http://127.0.0.1/a?b=1&c=%20', mirror: 'ftp://127.0.0.1/a' },
    ],
    patches: [{ name: 'fix', url: '~/fix.diff', source: 'lib', prefix: 1 }],
    builds: [{ name: 'first', build: 'true' }],
    include: 'app.x[m]l',
  })}`,
  'app.xml': elements({
    builds: {
      build: buildElement({
        name: 'app',
        sources: ['lib', 'core'],
        builds: ['first'],
        build: `cd $lib && make "V=\${version%.*}" $file\ncat <<'END'\n$build_x $releaseOf(first)\nEND`,
        release: '$writeVersions($release/REVISIONS.txt)',
        archive: { from: '$release/x', to: '$build.tgz' },
      }),
    },
  }),
};

const PIECES =
  String.raw`< > </ /> & &#0; &#x110000; &#10; ; " ' = <!-- --> <![CDATA[ ]]> <? ?> <!DOCTYPE [ ] { } ( ) * % %ff %00 \ $ ${'${'}
  $( $version $file $root .. / : <a> <a/> <__proto__/> <name>x</name> <name/> <url>x</url> <a:b/> <a b=c> é 😀`
    .split(/\s+/)
    .concat(' ', '\n', '\r', '\0', '\ufeff');

const place = fc.noBias(fc.nat(5000));
const mutation = fc.oneof(
  fc.tuple(place, fc.nat(3), fc.constantFrom(...PIECES)).map(([at, length, piece]) => (text) => {
    const start = at % (text.length + 1);
    return text.slice(0, start) + piece + text.slice(start + length);
  }),
  // These keep the XML well-formed more often, and so reach the code behind the parser.
  fc
    .tuple(place, fc.array(fc.constantFrom(...PIECES), { maxLength: 3 }), fc.boolean())
    .map(([at, pieces, keep]) => (text) => {
      const chosen = at % (text.match(/>[^<\n]+</g)?.length ?? 1);
      let index = 0;
      return text.replace(/>([^<\n]+)</g, (all, value) =>
        index++ === chosen ? `>${keep ? value : ''}${pieces.join('')}<` : all,
      );
    }),
  fc.tuple(place, place, fc.nat(1)).map(([from, to, removed]) => (text) => {
    const lines = text.split('\n');
    return lines.toSpliced(to % lines.length, removed, lines[from % lines.length]).join('\n');
  }),
);

test('a mutated config gives a model or errors that have their place, and never a crash', async ({ project }) => {
  const outcomes = { model: 0, errors: 0 };
  const property = fc.asyncProperty(
    fc.constantFrom(...Object.keys(FILES)),
    fc.array(mutation, { minLength: 1, maxLength: 3 }),
    fc.constantFrom('utf8', 'utf8', 'latin1', 'utf16le'),
    async (name, mutations, encoding) => {
      const text = mutations.reduce((result, mutate) => mutate(result), FILES[name]);
      project.write({ ...FILES, [name]: Buffer.from(text, encoding) });
      const error = await readConfig('build.config', { cwd: project.dir }).then(
        () => undefined,
        (thrown) => thrown,
      );
      outcomes[error ? 'errors' : 'model']++;
      if (!error) return;
      if (!(error instanceof BuildError)) throw new Error(`a crash on:\n${text}`, { cause: error });
      for (const { at, message } of error.problems) {
        expect(Object.keys(FILES), message).toContain(at?.file);
        expect(at.line, message).toBeGreaterThan(0);
        expect(at.line, message).toBeLessThanOrEqual(project.read(at.file, 'latin1').split(/[\r\n]/).length);
        expect(message).not.toMatch(/undefined|Cannot read prop/);
      }
    },
  );
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 1000) });
  expect(Math.min(outcomes.model, outcomes.errors)).toBeGreaterThan(50);
});

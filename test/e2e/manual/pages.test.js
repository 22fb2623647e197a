import fs from 'node:fs';
import { join, posix } from 'node:path';
import { expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { blocksOf, PAGES, pageText, proseOf } from '../../rig/manual.js';
import { has, test, TOP } from '../../rig/project.js';

/** As GitHub makes them. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([text, path, anchor]) => ({
    text: `${page}: ${text}`,
    file: path === '' ? page : posix.join(posix.dirname(page), path),
    anchor,
  }));

test('every link leads to a file and a heading, and the README leads to every page', () => {
  const links = PAGES.flatMap(linksOf);
  const isBroken = ({ file, anchor }) =>
    !fs.existsSync(join(TOP, file)) || (anchor !== '' && !anchorsOf(file).includes(anchor));
  expect(links.filter(isBroken).map(({ text }) => text)).toEqual([]);
  expect(linksOf('README.md').map(({ file }) => file)).toEqual(expect.arrayContaining(PAGES.slice(1)));
});

test('every page that the code or an example names is there', ({ project }) => {
  const named = project.sh(
    `cd "$TOP"; grep -rhoE 'docs/[a-z/-]+\\.md' src scripts bench examples builds build.config | sort -u`,
    { TOP },
  );
  expect(PAGES).toEqual(expect.arrayContaining(named.trim().split('\n')));
});

const configs = PAGES.flatMap((page) =>
  blocksOf(page).flatMap(({ text }) =>
    /^(<!--.*-->\n)?<builder>[^…]*<\/builder>\n$/.test(text) ? { page, text } : [],
  ),
);

/** An empty file for each that the reader would bring. */
function localSourcesOf(config, folder) {
  const filled = config.replaceAll('$version', /<version>([^<]*)/.exec(config)?.[1]);
  const paths = [...filled.matchAll(/<type>file<\/type>\s*<url>([^<]*)/g)].map(([, path]) => path);
  return Object.fromEntries(paths.map((path) => [`${folder}/${path}${path.includes('.') ? '' : '/file'}`, '']));
}

test('every whole config passes check', async ({ project }) => {
  expect(configs.length).toBeGreaterThan(1);
  for (const [index, { page, text }] of configs.entries()) {
    const own = project.sibling(`${index}/product`);
    // A block that starts with a comment such as <!-- recipes/zlib.config --> is that file, beside the product.
    for (const other of configs.filter((each) => each.page === page)) {
      const [, path] = /^<!-- (\S+\.config)\b/.exec(other.text) ?? [];
      if (path) own.write({ [`../${path}`]: other.text, ...localSourcesOf(other.text, `../${posix.dirname(path)}`) });
    }
    own.write(localSourcesOf(text, '.'));
    own.write({ 'build.config': text });
    const { errors, warnings } = JSON.parse((await own.run('check', '--json')).stdout);
    expect([...errors, ...warnings.filter(({ code }) => code.startsWith('unknown'))], page).toEqual([]);
  }
});

test.runIf(has('actionlint'))('the workflow passes actionlint', ({ project }) => {
  const { text } = blocksOf('docs/guides/ci.md').find(({ language }) => language === 'yaml');
  project.write({ 'good.yml': text, 'bad.yml': text.replace('github.sha', 'github.shaa') });
  const lint = (file) => project.sh(`${REAL_SOURCES}/actionlint/bin/actionlint ${file} || true`);
  expect([lint('good.yml'), lint('bad.yml')]).toEqual(['', expect.stringContaining('shaa')]);
  expect(pageText('docs/guides/ci.md')).toContain('has not been run on GitHub');
});

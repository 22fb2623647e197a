import { expect } from 'vitest';
import { patchedTree, runPatches } from '../../rig/patching.js';
import { test } from '../../rig/project.js';

const made = (line, name) =>
  `diff --git ${line}\nnew file mode 100644\n--- /dev/null\n+++ b/${name}\n@@ -0,0 +1 @@\n+new\n`;
const deleted = (line, name) =>
  `diff --git ${line}\ndeleted file mode 100644\n--- a/${name}\n+++ /dev/null\n@@ -1 +0,0 @@\n-old\n`;
const changed = (line, from, to = from) => `diff --git ${line}\n--- a/${from}\n+++ b/${to}\n@@ -1 +1 @@\n-old\n+new\n`;
const twice = (name) => `a/${name} b/${name}`;

test.for([
  made('a/src/n.h b/outer/src/n.h', 'src/n.h'),
  made(twice('outer/src/n.h'), 'src/n.h'),
  made(twice('n.h'), 'src/n.h'),
  made(twice('gone/n.h'), 'src/deep/n.h'),
  made(twice('src/m.h'), 'src/n.h'),
  changed(twice('a.h'), 'src/a.h'),
  changed(twice('gone/a.h'), 'src/a.h'),
  changed(twice('a.h'), 'src/a.h.orig', 'src/a.h'),
  deleted(twice('gone/a.h'), 'src/a.h'),
  deleted(twice('src/a.h'), 'gone/a.h'),
  `diff --git a/gone/a.h b/gone/b.h\nrename from gone/a.h\nrename to gone/b.h\n--- a/src/a.h\n+++ b/src/b.h\n@@ -1 +1 @@\n-old\n+new\n`,
])('a diff --git line that disagrees with --- and +++ counts as for GNU patch: %#', async (patch, { project }) => {
  project.write({ 'lib/a.h': 'old\n', 'lib/src/a.h': 'old\n', 'lib/src/deep/d.h': 'old\n', 'fixes/1.patch': patch });
  project.sh('cp -R lib expected; patch -s -p1 -d expected < fixes/1.patch');
  expect(await runPatches(project, { prefix: 1 })).toSucceed();
  expect(patchedTree(project)).toEqual(project.tree('expected'));
});

test('a name with spaces is still read where the tab after it is lost', async ({ project }) => {
  project.write({ 'lib/a b.h': 'old\n', 'fixes/1.patch': changed(twice('a b.h'), 'a b.h') });
  expect(await runPatches(project)).toSucceed();
  expect(patchedTree(project)).toEqual({ 'a b.h': 'new\n' });
});

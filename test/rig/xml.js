const escape = (text) => String(text).replaceAll('&', '&amp;').replaceAll('<', '&lt;');

/** An object as elements, one a line. An array repeats its element, `undefined` leaves it out, and a key may hold attributes. */
export function elements(object) {
  const element = (name, value) => {
    const end = `</${name.split(' ')[0]}>\n`;
    if (typeof value === 'object') return `<${name}>\n${elements(value)}${end}`;
    return name === 'script' ? `<script><![CDATA[\n${value}\n]]></script>\n` : `<${name}>${escape(value)}${end}`;
  };
  return Object.entries(object)
    .flatMap(([name, values]) => [values ?? []].flat().map((value) => element(name, value)))
    .join('');
}

/** `{ name, sources, builds, files, env, build, release, archive, isolated, platform }`, the scripts as text. */
export function buildElement({ sources, builds, files, env, build, release, archive, ...rest }) {
  return {
    ...rest,
    dependency: { source: sources, build: builds, file: files, env },
    targets: { build: { script: build }, release: { script: release, archive } },
  };
}

/** A whole config. A source or patch set is of type `file` unless it says otherwise. Other keys become elements. */
export function configText({ environment, sources = [], patches = [], builds = [], include, ...rest }) {
  const typed = (locations) => locations.map((location) => ({ name: undefined, type: 'file', ...location }));
  return elements({
    builder: {
      ...rest,
      environment,
      sources: { source: typed(sources) },
      patches: { patch: typed(patches) },
      builds: { include, build: builds.map(buildElement) },
    },
  });
}

/** A `-p1` patch that replaces the one line of a file. */
export function patchOf(file, before, after) {
  return `--- a/${file}\n+++ b/${file}\n@@ -1 +1 @@\n-${before}\n+${after}\n`;
}

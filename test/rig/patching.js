/** Configures one source, the folder lib, with one patch set, the folder fixes, and a build that writes the stamp. */
export function configurePatches(project, set = {}, source = {}) {
  project.configure({
    sources: [{ name: 'lib', url: 'lib', ...source }],
    patches: [{ name: 'fixes', url: 'fixes', source: 'lib', ...set }],
    builds: [{ name: 'app', sources: ['lib'], release: '$writeVersions($release/stamp)' }],
  });
}

export function runPatches(project, set, source) {
  configurePatches(project, set, source);
  return project.run();
}

export const patchedTree = (project) => project.tree('builder/build/lib');

export const stampedFiles = (project) => project.read('builder/release/app/stamp').match(/(?<=FILE: ).*/g);

export const numberedLines = (count) => Array.from({ length: count }, (_, index) => `line ${index + 1}\n`).join('');

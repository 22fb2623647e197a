import { describe, expect } from 'vitest';
import { serveFtp } from '../rig/ftp-server.js';
import { serveGit } from '../rig/git-server.js';
import { serveHttp } from '../rig/http-server.js';
import { layerOf, serveOci } from '../rig/oci-registry.js';
import { has, test } from '../rig/project.js';
import { serveSvn } from '../rig/svn-server.js';
import { patchOf } from '../rig/xml.js';

const mapKeys = (files, change) => Object.fromEntries(Object.entries(files).map(([key, each]) => [change(key), each]));

/** Each gives an upstream that holds a folder: its `url`, a way to `publish` files there, and to `close` it. */
const UPSTREAMS = {
  async svn(project) {
    const { url, commit, close } = await serveSvn(project);
    return { url, publish: commit, close };
  },
  async git(project) {
    const { url, commit, close } = await serveGit(project);
    return { url, publish: commit, close };
  },
  async http() {
    const { url, routes, close } = await serveHttp({});
    const publish = (files) => {
      Object.assign(
        routes,
        mapKeys(files, (name) => `/pub/${encodeURIComponent(name)}`),
      );
      const paths = Object.keys(routes).filter((path) => path !== '/pub/');
      routes['/pub/'] = `<html>${paths.map((path) => `<a href="${path}">file</a>`).join('')}</html>`;
    };
    return { url: `${url}/pub/`, publish, close };
  },
  async ftp(project) {
    const { url, write, close } = await serveFtp(project);
    return { url: `${url}/pub/`, publish: (files) => write(mapKeys(files, (name) => `pub/${name}`)), close };
  },
  async oci(project) {
    const { url, push, close } = await serveOci(project);
    const layers = [];
    const publish = (files) => {
      layers.push(layerOf(files));
      return push('lib:latest', layers);
    };
    return { url: `${url}/lib`, publish, close };
  },
  async file(project) {
    const url = `${project.outside}/upstream`;
    const publish = (files) => project.write(mapKeys(files, (name) => `${url}/${name}`));
    return { url, publish, close: () => project.sh('rm -r "$url"', { url }) };
  },
};

const FILES = { 'a.txt': 'one\n', 'café menu.txt': 'tea\n' };

describe.each(Object.keys(UPSTREAMS))('the type %s', (type) => {
  const isMissing = type !== 'http' && type !== 'file' && !has(type === 'oci' ? 'docker-registry' : type);
  const keepsHistory = ['svn', 'git', 'oci'].includes(type);
  /** The pristine copy of an image holds its layers, so its files are seen in a fresh tree. */
  async function pristineIn(project) {
    if (type !== 'oci') return project.tree('builder/src/lib');
    for (const target of ['clean', 'prepare']) expect(await project.run(target, '--offline')).toSucceed();
    return project.tree('builder/build/lib');
  }

  async function sourceIn(project) {
    const upstream = await UPSTREAMS[type](project);
    await upstream.publish(FILES);
    project.configure({ sources: [{ name: 'lib', type, url: upstream.url }] });
    return upstream;
  }

  function checkoutOf(project) {
    const other = project.sibling('other');
    other.write({ 'build.config': project.read('build.config'), 'build.lock': project.read('build.lock') });
    return other;
  }

  describe.skipIf(isMissing)('whether local or remote', () => {
    test('a source has a pristine copy that a build leaves alone', async ({ project }) => {
      const { url, publish } = await UPSTREAMS[type](project);
      await publish(FILES);
      project.configure({
        sources: [{ name: 'lib', type, url }],
        builds: [{ name: 'app', sources: 'lib', build: 'echo built >> $lib/a.txt' }],
      });
      expect(await project.run()).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual({ ...FILES, 'a.txt': 'one\nbuilt\n' });
      expect(await pristineIn(project)).toEqual(FILES);
    });

    test.runIf(type !== 'oci')(
      'a patch set applies in name order, and update brings its new patch',
      async ({ project }) => {
        const { url, publish } = await UPSTREAMS[type](project);
        await publish({ '02.diff': patchOf('a.txt', 'two', 'three'), '01.diff': patchOf('a.txt', 'one', 'two') });
        project.write({ 'lib/a.txt': 'one\n' });
        project.configure({
          sources: [{ name: 'lib', url: 'lib' }],
          patches: [{ name: 'fixes', type, url, source: 'lib' }],
        });
        expect(await project.run('patch')).toSucceed();
        expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'three\n' });
        await publish({ '03.diff': patchOf('a.txt', 'three', 'four') });
        expect(await project.run('update', 'fixes')).toSucceed();
        expect(await project.run('patch')).toSucceed();
        expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': 'four\n' });
      },
    );

    test('a failed update keeps the old copy', async ({ project }) => {
      const upstream = await sourceIn(project);
      expect(await project.run('retrieve')).toSucceed();
      await upstream.close();
      expect(await project.run('update')).toFailWith(upstream.url, `build.config:${project.lineOf('<url>')}`);
      expect(await pristineIn(project)).toEqual(FILES);
    });

    test('a URL at which there is nothing is an error, and leaves nothing', async ({ project }) => {
      const { url } = await sourceIn(project);
      project.configure({ sources: [{ name: 'lib', type, url: `${url.replace(/\/$/, '')}/absent` }] });
      expect(await project.run('prepare')).toFailWith('/absent');
      expect(['builder/src/lib', 'builder/build/lib'].filter((path) => project.exists(path))).toEqual([]);
    });
  });

  if (type === 'file')
    describe('on this machine', () => {
      test('it is copied again only after a change, needs no network, and is not locked', async ({ project }) => {
        const upstream = await sourceIn(project);
        expect(await project.run('retrieve', '--offline')).toSucceed();
        await upstream.publish({ 'a.txt': 'two\n' });
        expect(await project.run('lock')).toSucceed();
        expect(project.json('build.lock').sources).toEqual({});
        expect(await project.run('retrieve')).toSucceed();
        expect(project.read('builder/src/lib/a.txt')).toBe('two\n');
        // A file that has only just been written is not yet trusted by its times.
        await expect.poll(() => project.stdoutOf('retrieve'), { timeout: 60_000 }).toContain('up to date');
      });
    });

  if (type === 'file') return;

  describe.skipIf(isMissing)('on a server', () => {
    test('what floats stays where it is, and says so, until update', async ({ project }) => {
      const upstream = await sourceIn(project);
      expect(await project.run('retrieve')).toSucceed();
      await upstream.publish({ 'a.txt': 'two\n' });
      expect(await project.run('prepare')).toSucceed('stays at', 'buildcreator update lib');
      expect(project.read('builder/build/lib/a.txt')).toBe('one\n');
      expect(await project.run('update')).toSucceed('→');
      await upstream.close();
      expect(await project.run('prepare')).toSucceed();
      expect(project.read('builder/build/lib/a.txt')).toBe('two\n');
    });

    test('a new checkout obeys the lock after upstream has moved, until update moves it', async ({ project }) => {
      const upstream = await sourceIn(project);
      expect(await project.run('lock')).toSucceed();
      await upstream.publish({ 'new.txt': 'new\n' });
      const other = checkoutOf(project);
      expect(await other.run('prepare', '--locked')).toSucceed();
      expect(other.tree('builder/build/lib')).toEqual(FILES);
      expect(other.read('build.lock')).toBe(project.read('build.lock'));
      expect(await other.run('update')).toSucceed('→');
      project.write({ 'build.lock': other.read('build.lock') });
      expect(await project.run('prepare')).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual({ ...FILES, 'new.txt': 'new\n' });
    });

    test('a locked file that has changed upstream is never built', async ({ project }) => {
      const upstream = await sourceIn(project);
      expect(await project.run('lock')).toSucceed();
      await upstream.publish({ 'a.txt': 'two\n' });
      const other = checkoutOf(project);
      const run = await other.run('prepare');
      if (keepsHistory) expect(other.tree('builder/build/lib')).toEqual(FILES);
      else expect(run).toFailWith('a.txt does not have the sha256 that the lock file holds');
    });

    test('--offline names what is missing, and uses what is there', async ({ project }) => {
      const upstream = await sourceIn(project);
      expect(await project.run('prepare', '--offline')).toFailWith(`lib has to be fetched from ${upstream.url}`);
      expect(await project.run('retrieve')).toSucceed();
      expect(await project.run('update', '--offline')).toFailWith('lib has to be fetched');
      expect(await project.run('prepare', '--offline')).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual(FILES);
    });
  });
});

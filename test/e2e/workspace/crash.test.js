import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { randomFrom } from '../../rig/random.js';
import { shellStack } from '../../rig/shell-stack.js';
import { patchOf } from '../../rig/xml.js';

/** `npm run test:crash` asks for 200. */
const KILLS = Number(process.env.KILLS ?? 20);

/** The manifest says whether one target or all of them ran, and the other records hold its digest. */
const RECORDS = ['release.json', 'sbom.cdx.json', 'provenance.intoto.json', 'SHA256SUMS'];

/** `setVariant` changes a patch, and `release` gives what must come out for it. */
async function killAtRandom(project, count, setVariant, release, top) {
  const variants = ['two', 'three'];
  const expected = {};
  for (const word of variants) {
    setVariant(word);
    expect(await project.run()).toSucceed();
    expected[word] = release();
  }

  const random = randomFrom(2008);
  const pick = (list) => list[Math.floor(random() * list.length)];
  let [span, word] = [700, variants.at(-1)];
  for (let kills = 0, round = 0; kills < count; round++) {
    const before = word;
    word = pick(variants);
    setVariant(word);
    if (random() < 0.4) project.sh('rm -rf builder "$HOME/.cache"');
    const { child, done, output } = project.start(
      '--json',
      ...pick([['full'], ['full'], ['--incremental'], ['--incremental'], ['update'], ['patch'], ['distclean']]),
    );
    // Timed from its first word, so that kills do not fall in Node's start.
    await new Promise((resolve) => child.stdout.once('data', resolve));
    await Promise.race([sleep(random() * span), done]);
    child.kill('SIGKILL');
    const wasKilled = (await done).signal === 'SIGKILL';
    kills += Number(wasKilled);
    span *= wasKilled ? 1.05 : 0.9;
    const next = pick([[['full']], [['--incremental']], [['patch'], ['release']]]);
    const story = `round ${round}: ${next.join(' then ')} after\n${output.all}`;
    for (const args of next) {
      let run = await project.run(...args);
      // After another patch, a single target rightly refuses the trees that were built on the old library.
      if (args[0] === 'release' && word !== before && run.stderr.includes('was built on it in these trees'))
        run = await project.run('--incremental');
      expect(run, story).toSucceed();
      // No folder has lost its owner, and no change of ours is taken for a person's.
      expect(run.all, story).not.toMatch(/set-aside|has hand edits/);
    }
    expect(release(), story).toEqual(expected[word]);
    expect(await project.run('verify', top), story).toSucceed();
  }
}

test.skipIf(!has('git'))(
  'after kill -9 at a random moment, the next run gives the undisturbed release',
  { timeout: 60_000 + KILLS * 20_000 },
  async ({ project }) => {
    const files = Array.from({ length: 40 }, (_, index) => `f${index}.txt`);
    project.write(Object.fromEntries(files.map((name) => [`pkg/${name}`, 'one\n'])));
    project.sh(
      'tar czf pkg.tgz pkg; git init -q -b main repo; echo tool > repo/tool; git -C repo add .; git -C repo commit -qm First',
    );
    const archive = project.read('pkg.tgz', null);
    const { url } = await serveHttp({ '/pkg.tgz': archive });
    const setVariant = (word) =>
      project.write({
        'first/1.diff': files.map((name) => patchOf(name, 'one', word)).join(''),
        'second.diff': patchOf('f0.txt', word, 'last'),
      });
    project.configure({
      sources: [
        { name: 'pkg', type: 'http', url: `${url}/pkg.tgz`, sha256: sha256(archive), strip: 1 },
        { name: 'repo', type: 'git', url: 'repo' },
      ],
      patches: [
        { name: 'first', url: 'first', source: 'pkg', prefix: 1 },
        { name: 'second', url: 'second.diff', source: 'pkg', prefix: 1 },
      ],
      builds: [
        {
          name: 'app',
          sources: ['pkg', 'repo'],
          build: 'cat $pkg/*.txt $repo/tool > $pkg/all',
          release:
            'rm -rf $release/app; mkdir $release/app\nfor n in 1 2 3; do sleep 0.02; cat $pkg/all >> $release/app/all; done\n$writeVersions($release/app/REVISIONS.txt)',
          archive: { from: '$release/app', to: '$release/app.tgz' },
        },
      ],
    });
    const release = () => ({
      ...project.tree('builder/release/app', RECORDS),
      sources: project.json('builder/release/app/release.json').sources,
    });
    await killAtRandom(project, KILLS, setVariant, release, 'builder/release/app');
  },
);

test.skipIf(!has('bwrap'))(
  'and so does a sandboxed stack with variants',
  { timeout: 60_000 + KILLS * 20_000 },
  async ({ project }) => {
    project.configure(shellStack(project));
    const release = () => ({
      ...project.tree('builder/release', RECORDS),
      sources: project.json('builder/release/app+loud/release.json').neededSources,
    });
    await killAtRandom(project, KILLS / 2, (word) => shellStack(project, word), release, 'builder/release/app+loud');
  },
);

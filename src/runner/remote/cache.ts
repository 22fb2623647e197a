import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BuildError, messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';
import { onDisk } from '../../system/tree.js';
import { isSnapshot, materialise, type Item, type Store } from '../../workspace/snapshot.js';
import { actionOf, sortedByName, type Action } from './action.js';
import { blobOf, Blobs, messageBlob, type Blob } from './blobs.js';
import { Code, hasStatus, mayPass, type Connection } from './connection.js';
import type { ActionResult, Digest } from './messages.js';

/** Part of each entry's key, so that versions of buildcreator with different formats can share a server. */
const FORMAT_VERSION = 1;
const INDEX = 'index.json';
const CONTENT = 'blobs';
const LARGEST_INDEX = 256 << 20;

/** An action that is never run, and only stands for a key. Its form is fixed, whatever the server's version. */
function actionFor(key: string): Action {
  return actionOf(
    {
      arguments: ['buildcreator-result', String(FORMAT_VERSION), key],
      inputs: new Map(),
      outputFiles: [INDEX],
      outputFolders: [CONTENT],
    },
    { highest: null },
  );
}

const digestOf = ({ sha256, size }: Item): Digest => ({ hash: sha256!, size: size! });

/** The results of `--incremental` in a server's action cache. Once the server has proved unreachable, it is not asked again. */
export class RemoteCache implements Store {
  readonly name = 'the remote cache';
  private readonly blobs: Blobs;
  private isGone = false;

  constructor(
    private readonly server: Connection,
    public isReadOnly: boolean,
  ) {
    this.blobs = new Blobs(server);
  }

  async has(key: string, job: Job): Promise<boolean> {
    // A read-only or failing cache answers true, so that the caller does not try to store the result.
    return (
      (await this.using(job, async () => this.isReadOnly || (await this.resultOf(job, key)) !== undefined).catch(
        () => true,
      )) ?? true
    );
  }

  peek(key: string, path: string, job: Job): Promise<{ items: readonly Item[]; text: string } | undefined> {
    return this.using(job, async () => {
      const result = await this.resultOf(job, key);
      if (!result) return undefined;
      const folder = mkdtempSync(join(tmpdir(), 'buildcreator-'));
      try {
        const file = join(folder, INDEX);
        const items = await this.indexOf(job, key, result, file);
        const item = items.find((each) => each.path === path && each.kind === 'file');
        if (item) await this.blobs.download(job, [{ digest: digestOf(item), file }]);
        return item && { items, text: readFileSync(file, 'utf8') };
      } finally {
        rmSync(folder, { recursive: true });
      }
    });
  }

  restore(key: string, into: string, job: Job): Promise<readonly Item[] | undefined> {
    return this.using(job, async () => {
      const result = await this.resultOf(job, key);
      if (!result) return undefined;
      const items = await this.indexOf(job, key, result, join(into, INDEX));
      await materialise(items, into, async (files) => {
        const firsts = new Map(files.map((item) => [item.sha256, item]));
        await this.blobs.download(
          job,
          [...firsts.values()].map((item) => ({ digest: digestOf(item), file: item.file })),
        );
        for (const item of files)
          if (firsts.get(item.sha256) !== item) copyFileSync(firsts.get(item.sha256)!.file, item.file);
      });
      return items;
    });
  }

  async store(key: string, items: readonly Item[], fileOf: (item: Item) => string, job: Job): Promise<void> {
    await this.using(job, async () => {
      if (this.isReadOnly) return;
      const action = actionFor(key);
      const index = blobOf(Buffer.from(JSON.stringify({ formatVersion: FORMAT_VERSION, key, items })));
      const files = new Map(
        items
          .filter(({ kind }) => kind === 'file')
          .map((item): [string, Blob] => [item.sha256!, { digest: digestOf(item), file: onDisk(fileOf(item)) }]),
      );
      // Naming every blob as an output lets the server keep them for as long as it keeps the entry.
      const root = { files: sortedByName([...files].map(([name, { digest }]) => ({ name, digest }))) };
      const tree = messageBlob('Tree', { root });
      await this.blobs.upload(job, [...action.blobs, index, tree, messageBlob('Directory', root), ...files.values()]);
      const result = {
        outputFiles: [{ path: INDEX, digest: index.digest }],
        outputDirectories: [{ path: CONTENT, tree: tree.digest }],
      };
      await this.server.call(job, 'UpdateActionResult', { action: action.digest, result });
    });
  }

  private async using<T>(job: Job, work: () => Promise<T>): Promise<T | undefined> {
    if (this.isGone) return undefined;
    let hasGreeted = false;
    try {
      const { cache } = await this.server.capabilities(job);
      hasGreeted = true;
      if (!this.isReadOnly && !cache?.update?.enabled)
        job.note(`${this.server.settings.url} takes no results from this client, so none is published`);
      this.isReadOnly ||= !cache?.update?.enabled;
      return await work();
    } catch (error) {
      if (job.signal.aborted || (hasGreeted && !mayPass(error))) throw error;
      const hint = error instanceof BuildError ? error.problems[0]?.hint : undefined;
      if (!this.isGone)
        job.warn({ code: 'cache', message: `going on without the remote cache: ${messageOf(error)}`, hint });
      this.isGone = true;
      return undefined;
    }
  }

  private resultOf(job: Job, key: string): Promise<ActionResult | undefined> {
    return this.server.call(job, 'GetActionResult', { action: actionFor(key).digest }).catch((error: unknown) => {
      if (hasStatus(error, Code.NOT_FOUND)) return undefined;
      throw error;
    });
  }

  private async indexOf(job: Job, key: string, result: ActionResult, file: string): Promise<Item[]> {
    const digest = result.outputFiles.find(({ path }) => path === INDEX)?.digest;
    if (digest && digest.size <= LARGEST_INDEX) {
      await this.blobs.download(job, [{ digest, file }]);
      const index = parseOrNothing(readFileSync(file, 'utf8'));
      rmSync(file);
      if (isRecord(index) && index.formatVersion === FORMAT_VERSION && index.key === key && isSnapshot(index.items))
        return index.items;
    }
    throw new BuildError('remote-damaged', 'its entry is damaged, or names a path outside the release folder');
  }
}

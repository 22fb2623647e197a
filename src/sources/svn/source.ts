import { basename, dirname, join, relative } from 'node:path';
import { BuildError } from '../../events/error.js';
import { percentDecoded } from '../../events/secrets.js';
import { makeFolder } from '../../system/files.js';
import { isInside, realPath } from '../../system/paths.js';
import { scan } from '../../system/tree.js';
import { Exclusions } from '../excluded.js';
import { sortedRecord } from '../pin.js';
import { needsNetwork, OFFLINE_HINT, type SourceType } from '../source-type.js';
import { svnFor, type Svn, type SvnInfo } from './client.js';
import { parseExternals, type External } from './externals.js';

interface Checkout {
  readonly client: Svn;
  readonly top: string;
  readonly offline?: boolean;
  /** The externals of the pin that is asked for. */
  readonly pinned?: Readonly<Record<string, number>>;
  readonly exclusions: Exclusions;
  /** The revision that each external was taken at. */
  readonly externals: Map<string, number>;
  floats: boolean;
}

const isFloating = (revision: string | undefined): boolean => revision === undefined || /^HEAD$/i.test(revision);

export const svn: SourceType = {
  async fetch({ location, address, pin }, into, network) {
    const client = svnFor(address, network);
    const wanted = location.definition.revision ?? client.peg;
    const pinned = pin?.kind === 'svn' ? pin : undefined;
    const info = await client.info(client.url, String(pinned?.revision ?? wanted ?? 'HEAD'), client.peg);
    if (pinned?.uuid !== undefined && pinned.uuid !== info.uuid)
      throw new BuildError('wrong-repository', `${address.shown} is not the repository that the lock file pins`, {
        detail: `expected UUID ${pinned.uuid}\nactual   UUID ${info.uuid}`,
        hint: `its r${pinned.revision} may hold anything; if the change is right, run \`buildcreator update ${location.name}\``,
      });
    const checkout: Checkout = {
      client,
      top: realPath(into),
      offline: network.offline,
      pinned: pinned && (pinned.externals ?? {}),
      exclusions: new Exclusions(location),
      externals: new Map(),
      floats: isFloating(wanted),
    };
    await checkOut(
      checkout,
      info,
      info.kind === 'file' ? join(checkout.top, basename(percentDecoded(info.url))) : checkout.top,
      [],
    );
    checkout.exclusions.warnOfUnused(network.job);
    // A pin stays as it is, whichever of its externals <exclude> leaves out.
    const taken = checkout.externals.size > 0 ? sortedRecord(checkout.externals) : undefined;
    const externals = pinned ? pinned.externals : taken;
    return {
      pin: { kind: 'svn', revision: info.revision, ...(externals && { externals }), uuid: info.uuid },
      floats: checkout.floats,
    };
  },
};

/** svn would take each external at HEAD, even under a pinned revision, so they are followed here. */
async function checkOut(checkout: Checkout, info: SvnInfo, path: string, trail: readonly string[]): Promise<void> {
  const { client, top } = checkout;
  const target = `${info.url}@${info.revision}`;
  if (trail.includes(target)) throw new BuildError('svn-failed', `the externals of ${info.url} lead back to it`);
  const isFile = info.kind === 'file';
  // export looks for a peg revision in its destination, and checkout does not.
  await client.run(
    [isFile ? 'export' : 'checkout', '--quiet', '--ignore-externals'],
    [target, isFile ? `${path}@` : path],
    isFile ? dirname(path) : join(path, '.svn/tmp'),
  );
  if (isFile) return;
  const holders = await client.query<{ path: string; property: { '#text'?: string } }>(
    'target',
    ['propget', 'svn:externals', '--recursive'],
    [`${path}@`],
  );
  await leaveOut(checkout, path);
  for (const holder of holders.sort((a, b) => a.path.length - b.path.length)) {
    const folderUrl = [
      info.url,
      ...relative(path, holder.path).split('/').filter(Boolean).map(encodeURIComponent),
    ].join('/');
    for (const external of parseExternals(holder.property['#text'] ?? '', folderUrl, info.root)) {
      const place = join(holder.path, external.path);
      const name = relative(top, place);
      if (checkout.exclusions.hasAllIn(name)) continue;
      if (!isInside(top, realPath(place)))
        throw new BuildError('svn-failed', `the external ${name} would land outside the tree`);
      if (checkout.offline && needsNetwork(external))
        throw new BuildError('offline', `the external ${name} has to be fetched from ${external.url}`, {
          hint: OFFLINE_HINT,
        });
      const follows = isFloating(external.revision ?? external.peg);
      const inner = await resolveExternal(checkout, external, name, info);
      checkout.floats ||= follows && inner.uuid !== info.uuid;
      checkout.externals.set(name, inner.revision);
      makeFolder(dirname(place));
      await checkOut(checkout, inner, place, [...trail, target]);
    }
  }
}

/** svn is told, so that it does not take the paths for missing. */
async function leaveOut({ client, top, exclusions }: Checkout, folder: string): Promise<void> {
  if (exclusions.isEmpty) return;
  const paths = scan(folder, { skip: (name) => name === '.svn' }).map(({ path }) => path);
  const targets = exclusions
    .topmostOf(paths, folder === top ? '' : `${relative(top, folder)}/`)
    .map((path) => `${join(folder, path)}@`);
  for (let start = 0; start < targets.length; start += 500)
    await client.run(
      ['update', '--quiet', '--ignore-externals', '--set-depth=exclude'],
      targets.slice(start, start + 500),
    );
}

/** What svn would have taken when the revision of `holder` was the newest. */
async function resolveExternal(
  { client, pinned }: Checkout,
  { url, revision, peg }: External,
  name: string,
  holder: SvnInfo,
): Promise<SvnInfo> {
  const stated = revision ?? peg;
  const isBeside = `${url}/`.startsWith(`${holder.root}/`);
  if (isFloating(stated)) {
    if (!isBeside && pinned && Object.hasOwn(pinned, name)) return client.info(url, String(pinned[name]));
    const isSame = isBeside || (await client.info(url, 'HEAD')).uuid === holder.uuid;
    if (pinned && !isSame)
      throw new BuildError('lock-outdated', `the lock file holds no revision for the external ${name}`, {
        hint: 'it was left out when the source was pinned: run `buildcreator update`, or <exclude> it again',
      });
    return client.info(url, isSame ? String(holder.revision) : 'HEAD');
  }
  if (!isFloating(peg)) return client.info(url, stated!, peg);
  // `-r 5 URL` is what that path descends from, which need not be what had its name in revision 5.
  return client.info(url, stated!, isBeside ? String(holder.revision) : 'HEAD').catch((error: unknown) => {
    if (error instanceof BuildError && error.code === 'not-found') return client.info(url, stated!);
    throw error;
  });
}

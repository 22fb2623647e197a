import type { Config } from '../config/model.js';

/** Returns a function to give the pieces of one file to, in order. It calls `onFound` if they hold the workspace's path. */
export function workspacePathFinder({ root }: Config, onFound: () => unknown): (data: Buffer) => void {
  const sought = Buffer.from(root);
  let end: Buffer | undefined;
  return (data) => {
    if (data.includes(sought) || (end && Buffer.concat([end, data.subarray(0, sought.length)]).includes(sought)))
      onFound();
    end = Buffer.concat([end ?? [], data.subarray(-sought.length)].flat()).subarray(-sought.length);
  };
}

import { join } from 'node:path';
import type { Source } from '../config/model.js';
import { canBeShellVariable } from '../script/variables.js';
import { isFile } from '../system/files.js';
import type { Environment } from '../system/process.js';
import type { Workspace } from '../workspace/workspace.js';

/** The `Env` of an image from a registry, once that has been retrieved. A tarball or folder has none. */
export async function imageEnvOf(workspace: Workspace, image: Source): Promise<Environment | undefined> {
  const layout = workspace.pristine(image);
  if (image.definition.type !== 'oci' || !image.rules.takesImageEnv || !isFile(join(layout, 'index.json')))
    return undefined;
  const { env } = await (await import('../sources/oci/image.js')).imageInLayout(layout, image.name);
  return Object.fromEntries(
    env.flatMap((line) => {
      const [, name = '', value] = /^([^=]*)=([^\0]*)$/.exec(line) ?? [];
      return canBeShellVariable(name) ? [[name, value]] : [];
    }),
  );
}

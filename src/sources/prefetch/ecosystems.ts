import type { PrefetchType } from '../../config/prefetch.js';
import { cargo } from './cargo.js';
import type { Ecosystem } from './ecosystem.js';
import { go } from './go.js';
import { maven } from './maven.js';
import { npm } from './npm.js';
import { python } from './python.js';

export const ECOSYSTEMS: Readonly<Record<PrefetchType, Ecosystem>> = { npm, cargo, go, maven, python };

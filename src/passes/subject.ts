import type { Loader } from './loader.js';
import type { Circumstances, Shipment } from './shipment.js';
import type { Tools } from './tools.js';

/** What a check is given. */
export interface Subject extends Circumstances {
  readonly shipment: Shipment;
  readonly loader: Loader;
  readonly tools: Tools;
}

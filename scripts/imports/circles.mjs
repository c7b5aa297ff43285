// dependency-cruiser's rules on chains of imports: no circle, and no path from a core to one of its features.
import { forbid, options } from "./rule.mjs";

/** These must name each class, and the classes find other objects through them. So a chain ends there. */
const ENV_FILES = "^durable-objects/(bridge-)?env\\.ts$";

/** The folders of each core. Every other folder beside them is a feature. */
const CORES = {
  "durable-objects/agent": "account|quota|inbox|outbox",
  "durable-objects/domain": "claim|keys|dns|agents|quota",
  "durable-objects/device": "account|keys|connection|from-device|to-device",
  "src/client": "transport|mailbox|sending",
};

/** Beside a core's folders, only these files may name a feature. */
const WIRING = "agent|domain|device|index|migrations|view";

function coreAndFeatures(root, core) {
  const feature = `^${root}/(?!(?:${core})/)([^/]+)/`;
  return [
    forbid(
      "core-imports-no-feature",
      "A feature joins the core through its Feature interface.",
      { path: `^${root}/`, pathNot: [feature, `^${root}/(${WIRING})\\.ts$`] },
      { path: feature, reachable: true },
    ),
    forbid(
      "feature-imports-no-feature",
      "Features share only the core.",
      { path: feature },
      { path: feature, pathNot: `^${root}/$1/` },
    ),
  ];
}

export default {
  forbidden: [
    forbid("no-circle", "Move what both files need into a third.", {}, { circular: true }),
    ...Object.entries(CORES).flatMap(([root, core]) => coreAndFeatures(root, core)),
  ],
  options: options(ENV_FILES),
};

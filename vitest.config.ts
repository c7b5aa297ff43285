import { availableParallelism, tmpdir } from "node:os";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { kCurrentWorker } from "miniflare";
import { defineConfig } from "vitest/config";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

const patient = { testTimeout: 60_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    silent: "passed-only",
    // One more than there are cores, since the process tests spend much of their time waiting.
    maxWorkers: Math.min(availableParallelism() + 1, 6),
    projects: [
      { test: { name: "formats", include: ["test/{src,dns-records}/**/*.test.ts"], isolate: false, ...patient } },
      {
        plugins: [
          cloudflareTest({
            main: "./test/support/workerd/both-workers.ts",
            wrangler: { configPath: "./wrangler.toml" },
            miniflare: {
              bindings: {
                AGENTPOST_ADMIN_TOKEN: "operator-token-for-the-test-suite",
                AGENTPOST_MASTER_SECRET: "master-secret-for-the-test-suite-only",
                AGENTPOST_PUBLIC_URL: "https://post.example.net",
                AGENTPOST_DOH: "https://resolver.invalid/dns-query",
                AGENTPOST_DNS_ZONE: "atp.example.net",
                AGENTPOST_DNS_TOKEN: "cloudflare-token-of-the-operator",
                AGENTPOST_METRICS_TOKEN: "metrics-token-for-the-tests",
                AGENTPOST_LOCAL: "true",
                FAULTS_SEED: process.env.FAULTS_SEED ?? "1",
                FAULTS_SIZE: process.env.FAULTS_SIZE ?? "short",
                AGENTPOST_BRIDGE_SECRET: "bridge-secret-for-the-test-suite-only",
              },
              durableObjects: {
                DEVICE: { className: "Device", useSQLite: true },
                DEVICE_NAME: { className: "DeviceName", useSQLite: true },
                FLEET: { className: "Fleet", useSQLite: true },
                RESPONDER: { className: "Responder", useSQLite: true },
              },
              serviceBindings: { BRIDGE: { name: kCurrentWorker, entrypoint: "Bridge" } },
              // Tests inject their own fetch. Whatever slips past it ends here and never reaches a network.
              outboundService: () => new Response("The tests have no network.", { status: 599 }),
            },
          }),
        ],
        test: {
          name: "workerd",
          // A runtime takes longer to start than most files take to run. setup.ts empties it between files.
          isolate: false,
          include: ["test/{durable-objects,workers,faults/workerd}/**/*.test.ts"],
          globalSetup: ["./test/support/memory-disk.ts"],
          setupFiles: ["./test/support/workerd/setup.ts"],
          ...patient,
        },
      },
      {
        test: {
          name: "process",
          include: ["test/process/**/*.test.ts"],
          isolate: false,
          globalSetup: ["./test/support/memory-disk.ts", "./test/support/process/command-bundle.ts"],
          setupFiles: ["./test/support/process/setup.ts"],
          ...patient,
        },
      },
      {
        test: {
          name: "faults",
          include: ["test/faults/{chaos,fuzz,soak,state}/*.test.ts"],
          // Providers that are killed at random write to a real disk, even in a run that uses memory-disk.ts.
          env: { TMPDIR: tmpdir() },
          ...patient,
        },
      },
      { test: { name: "interop", include: ["test/interop/**/*.test.ts"], ...patient } },
    ],
  },
});

export function forbid(name, comment, from, to) {
  return { name, comment, severity: "error", from, to };
}

/** Imports of types count. */
export function options(...notFollowed) {
  return {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "types", "default"] },
    doNotFollow: { path: ["node_modules", ...notFollowed] },
  };
}

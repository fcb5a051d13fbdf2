// Places a network's nodes on a grid. Routers run from left to right by their distance from one
// end. Hosts stand beside the first and last of them, and hang below the others.

// layout gives each node a column and a row. Rows may be fractions, and the least is 0.
export function layout(nodes, links) {
  const neighbours = new Map(nodes.map((node) => [node, []]));
  for (const { from, to } of links) {
    neighbours.get(from).push(to);
    neighbours.get(to).push(from);
  }

  const columns = routerColumns(nodes.filter((node) => node.router), neighbours);
  const left = [], right = [], either = [], hanging = new Map();
  for (const host of nodes.filter((node) => !node.router)) {
    const router = neighbours.get(host).find((node) => node.router);
    const first = columns[0]?.includes(router), last = columns.at(-1)?.includes(router);
    if (!router || (first && last)) {
      either.push(host);
    } else if (first || last) {
      (first ? left : right).push(host);
    } else {
      hanging.set(router, [...(hanging.get(router) ?? []), host]);
    }
  }
  left.push(...either.splice(0, Math.floor(either.length / 2)));
  right.push(...either);

  const all = [left, ...columns, right].filter((column) => column.length > 0);
  all.forEach((column, i) => {
    // A router's hosts take the row below it. Those of the top one of several go above instead.
    const rises = (node) => node === column[0] && column.length > 1;
    let row = 0, lastRow = 0;
    for (const node of column) {
      Object.assign(node, { column: i, row, hostsAt: rises(node) ? -1 : 1 });
      lastRow = row;
      row += hanging.has(node) && !rises(node) ? 2 : node.router ? 1.5 : 1;
    }
    column.forEach((node) => (node.row -= lastRow / 2));
  });
  for (const [router, hosts] of hanging) {
    hosts.forEach((host, i) => Object.assign(host, { column: router.column + (i + 0.5) / hosts.length - 0.5, row: router.row + router.hostsAt, shares: hosts.length }));
  }

  const top = Math.min(...nodes.map((node) => node.row));
  nodes.forEach((node) => (node.row -= top));
  return { columns: all.length, rows: Math.max(...nodes.map((node) => node.row)) + 1 };
}

function routerColumns(routers, neighbours) {
  const columns = [], placed = new Set();
  for (const router of routers) {
    if (placed.has(router)) {
      continue;
    }
    // The farthest from any router is an end, and so is the farthest from that. The first named goes left.
    const far = layers(router, neighbours).at(-1)[0];
    const near = layers(far, neighbours).at(-1)[0];
    const start = routers.find((node) => node === near || node === far);
    layers(start, neighbours).forEach((layer, i) => {
      (columns[i] ??= []).push(...layer);
      layer.forEach((node) => placed.add(node));
    });
  }
  return columns;
}

// layers returns the routers at each distance from one.
function layers(start, neighbours) {
  const found = [], seen = new Set([start]);
  for (let layer = [start]; layer.length > 0; ) {
    found.push(layer);
    layer = [...new Set(layer.flatMap((node) => neighbours.get(node)))].filter((node) => node.router && !seen.has(node));
    layer.forEach((node) => seen.add(node));
  }
  return found;
}

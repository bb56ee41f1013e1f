//! The rows that two sets of fixed effects separate between them.
//!
//! Let the effects of one set move by φ and those of the other by −φ. A row whose loss has a least value ties the φ of
//! its two levels, and one that escapes to a side only orders them. So each row is an edge, both ways or one way, and it is
//! separated exactly if no path leads back along it: if its ends lie in different strongly connected components.

use super::Set;
use crate::runtime::zeros;

/// The node that stands for all that are tied to this one.
fn root(parents: &mut [u32], mut node: usize) -> usize {
    while parents[node] as usize != node {
        parents[node] = parents[parents[node] as usize];
        node = parents[node] as usize;
    }
    node
}

/// Where each node's edges begin, and where they lead.
fn adjacency(nodes: usize, edges: impl Iterator<Item = (usize, usize)> + Clone) -> (Vec<u32>, Vec<u32>) {
    let mut starts = zeros::<u32>(nodes + 1);
    edges.clone().for_each(|(from, _)| starts[from] += 1);
    (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
    let mut ends = zeros(starts[nodes] as usize);
    for (from, to) in edges {
        starts[from] -= 1;
        ends[starts[from] as usize] = to as u32;
    }
    (starts, ends)
}

/// Walks depth first from each node in turn, and calls `finish` with each node that it leaves, and with the walk's first.
fn walk(
    (starts, ends): (Vec<u32>, Vec<u32>),
    firsts: impl Iterator<Item = usize>,
    mut finish: impl FnMut(usize, usize),
) {
    let (mut is_seen, mut path) = (vec![false; starts.len()], Vec::new());
    for first in firsts {
        path.extend((!std::mem::replace(&mut is_seen[first], true)).then_some((first, starts[first])));
        while let Some((node, edge)) = path.pop() {
            if edge == starts[node + 1] {
                finish(node, first);
                continue;
            }
            let next = ends[edge as usize] as usize;
            path.push((node, edge + 1));
            path.extend((!std::mem::replace(&mut is_seen[next], true)).then_some((next, starts[next])));
        }
    }
}

/// `sides` are as for peeling, plus 1. The components are found by Kosaraju's two walks.
pub(super) fn separated([a, b]: [&Set; 2], is_left: &[bool], sides: &[u8]) -> Vec<u32> {
    let nodes = a.columns.len() + b.columns.len() + 2;
    let ends = |row: usize| [a.levels[row] as usize, a.columns.len() + 1 + b.levels[row] as usize];
    let (rows, mut parents) = ((0..is_left.len()).filter(|&row| is_left[row]), Vec::from_iter(0..nodes as u32));
    for row in rows.clone().filter(|&row| sides[row] == 1) {
        let [from, to] = ends(row).map(|end| root(&mut parents, end));
        parents[from] = to as u32;
    }
    let edge = |row: usize| {
        let [from, to] = ends(row).map(|end| root(&mut parents, end));
        (from != to).then_some(if sides[row] == 0 { (row, from, to) } else { (row, to, from) })
    };
    let (edges, mut order, mut components) =
        (Vec::from_iter(rows.filter(|&row| sides[row] != 1).filter_map(edge)), Vec::new(), zeros(nodes));
    walk(adjacency(nodes, edges.iter().map(|edge| (edge.1, edge.2))), edges.iter().map(|edge| edge.1), |node, _| {
        order.push(node)
    });
    walk(adjacency(nodes, edges.iter().map(|edge| (edge.2, edge.1))), order.into_iter().rev(), |node, first| {
        components[node] = first
    });
    edges.into_iter().filter(|edge| components[edge.1] != components[edge.2]).map(|edge| edge.0 as u32).collect()
}

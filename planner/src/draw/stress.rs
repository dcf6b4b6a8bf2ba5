//! Lays routers out by stress majorisation, so that distances on the page approach those in hops.
//!
//! Comparing all pairs would grow with the square of the routers. So a router is placed by its nearest
//! others and by a few pivots, each of which stands for the routers around it.
//! In a small domain, every router is a pivot.

use std::collections::{HashSet, VecDeque};

use super::layout::{Point, distance};
use crate::budget::{Budget, Exceeded};
use crate::paths::Graph;

const PIVOTS: usize = 40;
/// The most routers that are near a router, and the most hops to them.
const NEAR: usize = 12;
const NEAR_HOPS: u64 = 2;
const ROUNDS: usize = 80;

/// Another router's pull on a router.
struct Term {
    other: usize,
    hops: f64,
    weight: f64,
}

struct Pivot {
    router: usize,
    hops: Vec<u64>,
}

pub fn place(graph: &Graph, budget: &Budget) -> Result<Vec<Point>, Exceeded> {
    let routers = graph.arcs.len();
    budget.spend(routers * (PIVOTS + NEAR) * ROUNDS)?;
    let (pivots, shares) = pivots(graph, budget)?;
    let terms = |router| {
        let near = near(graph, router);
        let far =
            pivots.iter().zip(&shares).map(|(it, &share)| (it.router, it.hops[router], share));
        let far = far.filter(|&(pivot, ..)| pivot != router && near.iter().all(|it| it.0 != pivot));
        let term = |(other, hops, share): (usize, u64, usize)| {
            let hops = hops as f64;
            // Close to a pivot, the routers that it stands for lie in all directions.
            Term { other, hops, weight: (share as f64).min(hops * hops) / (hops * hops) }
        };
        near.iter().map(|&(other, hops)| (other, hops, 1)).chain(far).map(term).collect()
    };
    let terms: Vec<Vec<_>> = (0..routers).map(terms).collect();
    let mut points = first_guess(routers, &pivots);
    for router in (0..ROUNDS).flat_map(|_| 0..routers) {
        let (here, [mut x, mut y], mut weights) = (points[router], [0.0; 2], 0.0);
        for &Term { other, hops, weight } in &terms[router] {
            let there = points[other];
            let stretch = hops / distance(here, there).max(1e-6);
            x += weight * (there[0] + (here[0] - there[0]) * stretch);
            y += weight * (there[1] + (here[1] - there[1]) * stretch);
            weights += weight;
        }
        points[router] = [x, y].map(|sum| sum / f64::max(weights, 1e-9));
    }
    Ok(points)
}

/// Each pivot is the router farthest from the earlier ones. With them come the numbers of routers to
/// which each is the nearest.
fn pivots(graph: &Graph, budget: &Budget) -> Result<(Vec<Pivot>, Vec<usize>), Exceeded> {
    let routers = graph.arcs.len();
    let (mut pivots, mut nearest) = (Vec::new(), vec![(u64::MAX, 0); routers]);
    for index in 0..PIVOTS.min(routers) {
        let router = (0..routers).rev().max_by_key(|&it| nearest[it].0).unwrap_or(0);
        let hops = graph.paths(router, budget)?.distances;
        nearest
            .iter_mut()
            .zip(&hops)
            .for_each(|(nearest, &hops)| *nearest = (hops, index).min(*nearest));
        pivots.push(Pivot { router, hops });
    }
    // Routers that no path joins are put a little farther apart than any others.
    let all = pivots.iter().flat_map(|pivot| &pivot.hops);
    let widest = all.filter(|&&hops| hops < routers as u64).max().map_or(1, |hops| hops + 1);
    pivots.iter_mut().flat_map(|it| &mut it.hops).for_each(|hops| *hops = widest.min(*hops));
    let mut shares = vec![0; pivots.len()];
    nearest.iter().for_each(|&(_, pivot)| shares[pivot] += 1);
    Ok((pivots, shares))
}

/// The routers nearest to `router`, with the hops to each.
fn near(graph: &Graph, router: usize) -> Vec<(usize, u64)> {
    let (mut seen, mut due) = (HashSet::from([router]), VecDeque::from([(router, 0)]));
    let mut near = Vec::new();
    while let Some((from, hops)) = due.pop_front().filter(|&(_, hops)| hops < NEAR_HOPS) {
        let arcs = graph.arcs[from].iter().take(2 * NEAR).filter(|arc| seen.insert(arc.to));
        let found: Vec<_> = arcs.map(|arc| (arc.to, hops + 1)).take(NEAR - near.len()).collect();
        due.extend(&found);
        near.extend(found);
    }
    near
}

/// An initial layout, in which each axis runs between two pivots that are far apart.
fn first_guess(routers: usize, pivots: &[Pivot]) -> Vec<Point> {
    let place = |router: usize| {
        let (sin, cos) = (router as f64).sin_cos();
        let hops = |pivot: usize| pivots[pivot % pivots.len()].hops[router] as f64;
        [(hops(0) - hops(1)) / 2.0 + cos / 5.0, (hops(2) - hops(3)) / 2.0 + sin / 5.0]
    };
    (0..routers).map(place).collect()
}

//! Where each router goes on the page.

use std::collections::HashMap;

use super::stress;
use crate::Domain;
use crate::budget::{Budget, Exceeded};
use crate::paths::Graph;

pub type Point = [f64; 2];

/// The length in pixels of a median link, which has room for a bitstring.
const LINK: f64 = 200.0;
/// The least distance between two routers, in pixels.
const MIN_GAP: f64 = 105.0;
/// The most rounds in which routers that are too close move apart.
const ROUNDS: usize = 100;

/// Each router's position in pixels, rightwards and downwards from 0.
pub fn layout(domain: &Domain) -> Result<Vec<Point>, Exceeded> {
    let ends = domain.cables.iter().filter_map(|it| Some([it.near.0, it.far?.0]));
    let links: Vec<_> = ends.collect();
    let given: Option<Vec<_>> =
        domain.nodes.iter().map(|it| it.position.map(|[x, y]| [x, -y])).collect();
    let routers = domain.nodes.len();
    let mut points = match given.and_then(normalised) {
        Some(points) => points,
        None => {
            let graph = Graph::new(routers, links.iter().map(|&link| (link, 1)));
            rotated_level(stress::place(&graph, &domain.budget)?)
        }
    };
    let mut lengths: Vec<_> = links.iter().map(|&[a, b]| distance(points[a], points[b])).collect();
    lengths.retain(|&length| length > 1e-3);
    lengths.sort_by(f64::total_cmp);
    // A dense mesh needs longer links than that, or its routers have no room.
    let roomy = MIN_GAP * (routers as f64).sqrt() / 2.0 / spread(&points).max(1e-3);
    let scale = roomy.max(LINK / lengths.get(lengths.len() / 2).unwrap_or(&1.0));
    points.iter_mut().for_each(|point| *point = point.map(|it| it * scale));
    push_apart(&mut points, &domain.budget)?;
    let [left, top] = corner(&points, f64::min);
    Ok(points.iter().map(|[x, y]| [x - left, y - top]).collect())
}

pub fn distance([ax, ay]: Point, [bx, by]: Point) -> f64 {
    (ax - bx).hypot(ay - by)
}

pub fn corner(points: &[Point], pick: fn(f64, f64) -> f64) -> Point {
    [0, 1].map(|axis| points.iter().map(|it| it[axis]).reduce(pick).unwrap_or(0.0))
}

/// Scales points to a unit square. `None`: they are all in one place.
fn normalised(points: Vec<Point>) -> Option<Vec<Point>> {
    let (low, high) = (corner(&points, f64::min), corner(&points, f64::max));
    let size = Some(distance(low, high)).filter(|size| size.is_normal())?;
    Some(points.iter().map(|[x, y]| [(x - low[0]) / size, (y - low[1]) / size]).collect())
}

fn mean(points: &[Point]) -> Point {
    [0, 1].map(|axis| points.iter().map(|it| it[axis]).sum::<f64>() / points.len() as f64)
}

/// The root mean square of the points' distances from their centre.
fn spread(points: &[Point]) -> f64 {
    let centre = mean(points);
    (points.iter().map(|&it| distance(it, centre).powi(2)).sum::<f64>() / points.len() as f64)
        .sqrt()
}

/// Rotates the points until their longest extent is horizontal.
fn rotated_level(points: Vec<Point>) -> Vec<Point> {
    let mean = mean(&points);
    let moment = |a: usize, b: usize| {
        points.iter().map(|it| (it[a] - mean[a]) * (it[b] - mean[b])).sum::<f64>()
    };
    let (sin, cos) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
    points.iter().map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect()
}

/// Only routers in the same or adjacent squares of a grid can be too close, so only those are compared.
fn push_apart(points: &mut [Point], budget: &Budget) -> Result<(), Exceeded> {
    for _ in 0..ROUNDS {
        let (mut squares, mut worst) = (HashMap::<_, Vec<_>>::new(), 0.0_f64);
        for a in 0..points.len() {
            let [x, y] = points[a].map(|it| (it / MIN_GAP).floor() as i64);
            let around = (0..9).filter_map(|it| squares.get(&[x + it % 3 - 1, y + it / 3 - 1]));
            let near: Vec<usize> = around.flatten().copied().collect();
            budget.spend(20 + near.len())?;
            worst = near.into_iter().map(|b| separate(points, a, b)).fold(worst, f64::max);
            squares.entry([x, y]).or_default().push(a);
        }
        if worst < 1.0 {
            break;
        }
    }
    Ok(())
}

/// Moves two routers to the least distance, and returns by how much they fell short of it.
fn separate(points: &mut [Point], a: usize, b: usize) -> f64 {
    let gap = distance(points[a], points[b]);
    if gap < MIN_GAP {
        let (sin, cos) = (a as f64).sin_cos();
        let direction = if gap > 1e-6 {
            [0, 1].map(|it| (points[a][it] - points[b][it]) / gap)
        } else {
            [cos, sin]
        };
        for axis in 0..2 {
            points[a][axis] += direction[axis] * (MIN_GAP - gap) / 2.0;
            points[b][axis] -= direction[axis] * (MIN_GAP - gap) / 2.0;
        }
    }
    MIN_GAP - gap
}

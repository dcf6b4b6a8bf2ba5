//! How the work grows with a domain. It is counted, not timed.

use bierd_planner::{Domain, Scene};

use crate::{network, plan, verify};

fn grid(side: usize) -> String {
    let routers = side * side;
    let right = (1..routers).filter(|it| it % side != 0).map(|it| (it - 1, it, 1));
    network(routers, right.chain((side..routers).map(|it| (it - side, it, 1))))
}

#[test]
fn the_frames_of_a_verification_grow_with_the_links() {
    let [small, large] = [5, 10].map(|side| verify(&plan(&grid(side))));
    assert!(large.faults.is_empty());
    let [small, large] = [small, large].map(|verdict| verdict.frames / verdict.links);
    assert!(large < 2 * small, "{small} and {large} frames for each link");
}

#[test]
fn the_memory_of_a_picture_grows_with_the_routers() {
    let [small, large] = [7, 14].map(|side| {
        let mut domain = Domain::of(&plan(&grid(side))).unwrap();
        let draw = || drop(bierd_planner::draw(&mut domain, &Scene::default()).unwrap());
        allocation_counter::measure(draw).bytes_max
    });
    assert!(large < 6 * small, "{small} and {large} bytes");
}

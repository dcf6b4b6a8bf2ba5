//! The way from one plan to the next.

use std::collections::{BTreeMap, BTreeSet};

use bierd_config::Source;
use bierd_planner::{Action, Directory, Domain, Effort, Plan, Reload, Verdict};

use crate::{configs, flow, network, topology, verify};

struct Change {
    plans: [Plan; 2],
    steps: Vec<Reload>,
    folder: tempfile::TempDir,
}

fn plan_into(folder: &tempfile::TempDir, text: &str) -> (Plan, Vec<Reload>) {
    let directory = Directory::open(folder.path()).unwrap();
    let plan = bierd_planner::plan(&topology(text).unwrap(), Some(&directory), &|| {}).unwrap();
    directory.write(&plan).unwrap();
    let steps = directory.reloads(&plan, Effort::Limited).unwrap();
    (plan, steps)
}

impl Change {
    fn new(before: &str, after: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let ((old, none), (new, steps)) = (plan_into(&folder, before), plan_into(&folder, after));
        assert_eq!(none, []);
        Self { plans: [old, new], steps, folder }
    }

    /// The verdict after each of these routers has taken its new file.
    fn verdicts<'a>(&self, order: impl IntoIterator<Item = &'a str>) -> Vec<Verdict> {
        let [mut files, new] = self.plans.each_ref().map(|plan| {
            BTreeMap::from_iter(plan.files.iter().map(|file| (&*file.name, &*file.text)))
        });
        let step = |router| {
            files.remove(router);
            files.extend(new.get_key_value(router));
            let sources =
                files.iter().map(|(name, &text)| Source::new(format!("{name}.toml"), text));
            bierd_planner::verify(&mut Domain::new(sources).unwrap(), &|| {})
        };
        order.into_iter().map(step).collect()
    }

    fn order(&self) -> Vec<&str> {
        self.steps.iter().map(|step| &*step.router).collect()
    }

    #[track_caller]
    fn assert_is_clean(&self) {
        for (step, verdict) in self.steps.iter().zip(self.verdicts(self.order())) {
            assert!(step.losses.is_empty() && step.faults == 0, "{:#?}", self.steps);
            assert!(verdict.faults.is_empty(), "{step:?}: {verdict:#?}");
        }
    }

    #[track_caller]
    fn assert_loses_nothing(&self) {
        assert!(self.steps.iter().all(|step| step.losses.is_empty()), "{:#?}", self.steps);
        assert!(verify(&self.plans[1]).faults.is_empty(), "{:#?}", verify(&self.plans[1]));
    }

    /// The `local-decap` positions of a router, before and after.
    fn positions(&self, router: usize) -> [BTreeSet<u16>; 2] {
        self.plans.each_ref().map(|plan| {
            let positions = configs(plan).swap_remove(router).te_tables.swap_remove(0).positions;
            positions.iter().filter(|it| it.local_decap).map(|it| it.position).collect()
        })
    }
}

fn breaks_a_flow(verdict: &Verdict) -> bool {
    verdict.faults.iter().any(|it| it.failure.is_none() && it.text.starts_with("232."))
}

fn ring(routers: usize, first_metric: u64) -> String {
    let metric = |it| if it == 2 { first_metric } else { 1 };
    let links = (0..routers).map(|it| (it, (it + 1) % routers, metric(it)));
    network(routers, links) + &flow("232.1.1.1", 2, [3], false)
}

#[test]
fn a_raised_metric_has_an_order_without_loss_though_others_lose() {
    // The larger ring is past the size at which each step is verified in full.
    for routers in [6, 34] {
        let change = Change::new(&ring(routers, 1), &ring(routers, 100));
        change.assert_loses_nothing();
        let loops = |verdict: &Verdict| verdict.faults.iter().any(|it| it.failure.is_none());
        if routers == 6 {
            assert!(loops(&change.verdicts(["r2"])[0]));
            assert!(!change.verdicts(change.order()).iter().any(loops), "{:#?}", change.steps);
        }
        let [r1, r2] = ["r1", "r2"].map(|name| change.order().iter().position(|&it| it == name));
        assert!(r1.unwrap() < r2.unwrap());
        assert_eq!(plan_into(&change.folder, &ring(routers, 100)).1, []);
    }
}

#[test]
fn a_site_comes_and_goes_in_steps_that_verify() {
    for underlay in ["underlay = 'static'\n", "underlay = 'isis'\n"] {
        for to in ["'*'", "'joined'"] {
            let links = [(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1)];
            let text = |routers, links: &[_]| {
                let network = network(routers, links.to_vec());
                format!("{underlay}{network}[[flow]]\ngroup = '239.1.1.1'\nfrom = 'r0'\nto = {to}")
            };
            let (small, large) = (text(3, &links[..3]), text(4, &links));
            for (change, action) in [
                (Change::new(&small, &large), Action::Start),
                (Change::new(&large, &small), Action::Stop),
            ] {
                change.assert_loses_nothing();
                assert!(
                    change.steps.iter().any(|step| (&*step.router, step.action) == ("r3", action))
                );
                let faults = change.verdicts(change.order()).into_iter().map(|it| it.faults.len());
                assert!(faults.eq(change.steps.iter().map(|step| step.faults)));
            }
        }
    }
}

#[test]
fn a_change_that_no_order_survives_says_what_it_loses() {
    let change =
        Change::new(&ring(4, 1), &format!("encapsulation-type = 'ethernet'\n{}", ring(4, 1)));
    let losses: Vec<_> = change.steps.iter().flat_map(|step| &step.losses).collect();
    assert_eq!(losses, ["232.1.1.1 from r2 to r3"], "{:#?}", change.steps);
    assert_eq!(change.steps.len(), 4);
}

#[test]
fn a_setting_that_needs_a_restart_is_named() {
    let change =
        Change::new(&ring(4, 1), &format!("config.dataplane.workers = [1]\n{}", ring(4, 1)));
    assert_eq!(change.steps.iter().map(|it| it.action).collect::<Vec<_>>(), [Action::Restart; 4]);
}

/// Hubs r0 and r1, with the leaves r2, r3 and r4 on r1.
fn star(routers: usize, more: &[(usize, usize, u64)], to: &[usize]) -> String {
    let links = [(0, 1, 1), (1, 2, 5), (1, 3, 5), (1, 4, 5)].into_iter().chain(more.to_vec());
    network(routers, links) + &flow("232.1.1.1", 0, to.to_vec(), true)
}

#[test]
fn leaves_that_get_a_link_keep_their_position() {
    for backup in ["te-backup = 'tunnel'\n", "te-backup = 'rewrite'\n"] {
        let [before, after] =
            [&[][..], &[(2, 3, 1)]].map(|more| backup.to_owned() + &star(5, more, &[2, 3, 4]));
        let change = Change::new(&before, &after);
        for [old, new] in [2, 3, 4].map(|leaf| change.positions(leaf)) {
            assert!(new.is_superset(&old));
        }
        let [old, new] = change.plans.each_ref().map(|plan| configs(plan).swap_remove(0).ingress);
        assert_eq!(old, new);
        change.assert_loses_nothing();
        for order in [["r2", "r3", "r1", "r0"], ["r0", "r1", "r3", "r2"]] {
            assert!(!change.verdicts(order).iter().any(breaks_a_flow));
        }
        assert_eq!(plan_into(&change.folder, &after).1, []);
    }
}

#[test]
fn a_tree_may_pass_a_former_leaf() {
    let before = star(5, &[], &[2, 3, 4]);
    // A new leaf behind r2; r3 behind r2; the same where r2 is no receiver; and r2 as the sender.
    let shortcut = [(0, 2, 1), (2, 3, 1)];
    let sender = before.clone() + &flow("232.1.1.2", 2, [3], true);
    for after in [
        star(6, &[(2, 5, 1)], &[2, 3, 4, 5]),
        star(5, &shortcut, &[2, 3, 4]),
        star(5, &shortcut, &[3, 4]),
        sender,
    ] {
        let change = Change::new(&before, &after);
        change.assert_loses_nothing();
        assert_eq!(plan_into(&change.folder, &after).1, [], "{after}");
    }
}

#[test]
fn what_is_new_does_not_take_the_numbers_of_what_has_just_gone() {
    let before = star(5, &[], &[2, 3, 4]);
    let change = Change::new(&before, &before.replace("r4", "r9"));
    let [old, new] =
        change.plans.each_ref().map(|plan| (plan.files[4].bfr_id, plan.links[3][0].address));
    assert!(old.0 != new.0 && old.1 != new.1);
    change.assert_loses_nothing();
}

#[test]
fn a_new_flow_is_added_without_a_fault() {
    Change::new(&ring(4, 1), &(ring(4, 1) + &flow("232.1.1.0/24", 2, [0, 1], false)))
        .assert_is_clean();
}

#[test]
fn a_tree_that_grows_links_and_leaves_stays_sound() {
    for seed in 0..20 {
        let (mut rng, folder) = (fastrand::Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let backup = rng.choice(["te-backup = 'tunnel'\n", "te-backup = 'rewrite'\n"]).unwrap();
        let mut links: Vec<_> = (1..6).map(|far| (rng.usize(..far.min(2)), far, 3)).collect();
        for routers in 6..9 {
            let (from, to) = (rng.usize(..3), (3..routers).filter(|&it| it == 3 || rng.bool()));
            let text = backup.to_owned()
                + &network(routers, links.clone())
                + &flow("232.1.1.1", from, to, true);
            let directory = Directory::open(folder.path()).unwrap();
            let plan =
                bierd_planner::plan(&topology(&text).unwrap(), Some(&directory), &|| {}).unwrap();
            directory.write(&plan).unwrap();
            let faults = verify(&plan).faults;
            assert!(faults.is_empty(), "{seed}, {routers}: {faults:#?}");
            assert_eq!(plan_into(&folder, &text).1, [], "{seed}, {routers}");
            let near = rng.usize(..routers - 1);
            links.extend([
                (near, rng.usize(near + 1..routers), rng.u64(1..5)),
                (rng.usize(..routers), routers, 1),
            ]);
        }
    }
}

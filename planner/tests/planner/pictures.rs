//! What the SVG shows.

use bierd_planner::{Domain, Scene};

use crate::{EUROPE, network, plan};

fn draw(topology: &str, failure: Option<(&str, Option<&str>)>) -> String {
    let mut domain = Domain::of(&plan(topology)).unwrap();
    let failure = failure.map(|(one, other)| domain.failure(one, other).unwrap());
    bierd_planner::draw(&mut domain, &Scene { failure, ..Scene::default() }).unwrap()
}

/// The text in the pills of this class, sorted.
fn labels(svg: &str, class: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let pills =
        document.descendants().filter(|it| it.attribute("class") == Some(&format!("{class} pill")));
    let mut labels: Vec<_> =
        pills.map(|it| it.next_sibling().unwrap().text().unwrap().to_owned()).collect();
    labels.sort();
    labels
}

#[test]
fn each_link_of_the_tree_has_its_bits() {
    let svg = draw(EUROPE, None);
    assert_eq!(labels(&svg, "tree"), ["5,7", "5-7", "5-8", "6", "7", "8", "8", "9"]);
    assert!(labels(&svg, "detour").is_empty());
}

#[test]
fn the_picture_in_the_readme_is_what_the_example_gives() {
    let svg = draw(EUROPE, Some(("ams", Some("fra"))));
    assert_eq!(labels(&svg, "detour"), ["5", "5", "6-7", "7"]);
    assert!(
        svg == include_str!("../../../docs/images/domain.svg"),
        "run `bierd draw planner/examples/europe.toml --fail ams fra --out docs/images/domain.svg`"
    );
}

#[test]
fn without_positions_no_routers_overlap_and_any_name_is_valid_xml() {
    let grid = (0..30).flat_map(|it| [(it, it + 1, 1), (it, it + 6, 1)]).filter(|it| it.1 < 30);
    let svg = draw(&network(32, grid).replace("r7", "<R&D>"), Some(("<R&D>", None)));
    let document = roxmltree::Document::parse(&svg).unwrap();
    let routers = document.descendants().filter(|it| it.attribute("r") == Some("18"));
    let centre = |it: roxmltree::Node| {
        ["cx", "cy"].map(|key| it.attribute(key).unwrap().parse::<f64>().unwrap())
    };
    let centres: Vec<_> = routers.map(centre).collect();
    assert_eq!(centres.len(), 32);
    for (index, [x, y]) in centres.iter().enumerate() {
        assert!(centres[..index].iter().all(|other| (x - other[0]).hypot(y - other[1]) > 72.0));
    }
}

#[test]
fn what_is_not_there_is_refused_with_what_is() {
    let mut domain = Domain::of(&plan(EUROPE)).unwrap();
    assert!(domain.failure("asm", None).unwrap_err().to_string().contains("did you mean `ams`?"));
    assert!(domain.failure("dub", Some("vie")).unwrap_err().to_string().contains("no link joins"));
    let scene = Scene { group: "232.9.9.9".parse().ok(), ..Scene::default() };
    let error = bierd_planner::draw(&mut domain, &scene).unwrap_err().to_string();
    assert!(error.contains("232.1.1.1 from dub, 232.1.1.2 from lon"), "{error}");
}

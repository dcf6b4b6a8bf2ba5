//! Each error and warning, and where it points.

use bierd_config::{Location, Notice, Severity};

use crate::{EDGE, EVERY_KEY, HEAD_END, TE, TRANSIT, VIEWERS, changed, report};

/// What is wrong with the outcome of one line of `diagnostics.txt`.
fn failure(case: &str, severity: Severity) -> Option<String> {
    let case = case.replace('⏎', "\n");
    let [example, old, new, expected] = case.split(" | ").collect::<Vec<_>>().try_into().unwrap();
    let examples = [
        ("edge", EDGE),
        ("transit", TRANSIT),
        ("te", TE),
        ("every-key", EVERY_KEY),
        ("viewers", VIEWERS),
        ("head-end", HEAD_END),
    ];
    let text = examples.iter().find(|it| it.0 == example).unwrap().1.to_owned();
    let marked = old
        .split(" & ")
        .zip(new.split(" & "))
        .fold(text, |text, (old, new)| changed(&text, old, new));
    let (before, after) = marked.split_once('»').unwrap();
    let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
    let location = Location { line: before.split('\n').count(), column };

    let report = report(&[before, after].concat());
    let found: Vec<_> = report.diagnostics().iter().filter(|it| it.severity <= severity).collect();
    let right = matches!(found[..], [only] if only.severity == severity
        && only.location == Some(location)
        && only.help.iter().chain([&only.message]).any(|text| text.starts_with(expected)));
    (!right).then(|| format!("{case:?}\nexpected at {location:?}, got:\n{report}\n"))
}

#[test]
fn each_mistake_gets_one_located_diagnostic() {
    let (errors, warnings) = include_str!("diagnostics.txt").split_once("[warnings]").unwrap();
    let mut failures = Vec::new();
    for (cases, severity) in [(errors, Severity::Error), (warnings, Severity::Warning)] {
        let cases = cases.lines().filter(|line| line.contains('»') && !line.starts_with('#'));
        failures.extend(cases.filter_map(|case| failure(case, severity)));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn one_run_reports_shape_and_meaning_in_the_order_of_the_file() {
    let mistakes = [
        ("base = 1000", "base = 3"),
        ("1600", "1"),
        ("interface = \"core\"", "interface = \"x\""),
        ("max-si", "maxsi"),
    ];
    let report =
        report(&mistakes.iter().fold(EDGE.to_owned(), |text, (old, new)| changed(&text, old, new)));
    let paths: Vec<_> = report.errors().map(|error| error.path.as_str()).collect();
    assert_eq!(
        paths,
        [
            "interface[0].mtu",
            "neighbor[0].interface",
            "bier.sub-domain[0].encapsulation[0]",
            "bier.sub-domain[0].route[0].out-bift-id-base"
        ]
    );
}

#[test]
fn a_report_shows_the_place_the_line_and_the_remedy() {
    let report = report("[dataplane]\nidle = \"pol\"\n");
    let expected = [
        "error: \"pol\" is not a valid `idle`",
        " --> test.toml:2:8",
        "  |",
        "2 | idle = \"pol\"",
        "  |        ^^^^^",
        "  |",
        "  = help: did you mean `poll`? It is `adaptive` or `poll`",
    ];
    assert_eq!(report.to_string(), expected.join("\n"));
    assert!(report.colored().contains("\x1b["));
}

#[test]
fn refused_and_accepted_files_carry_their_notifications() {
    let zero = |prefix: &str| Notice::BfrZero { bfr_prefix: prefix.parse().ok() };
    let collision =
        |received_mt_id| Notice::SubDomainIdCollision { received_sub_domain_id: 0, received_mt_id };
    let position = Notice::BpIsZero { if_index: Some("to-b".into()), adj_type: Some("p2p") };
    let cases = [
        (EDGE, "2-299", "1-299", Notice::BfrIdCollision { received_bfr_id: 1 }),
        (
            EVERY_KEY,
            "[[bier.bift]]",
            "[[bier.bift]]\nbfr-id = 300\n[[bier.bift]]",
            Notice::BfrIdCollision { received_bfr_id: 300 },
        ),
        (EDGE, "2-299", "2-600", Notice::BfrIdOutOfRange { bfr_ids: "513-600".parse().unwrap() }),
        (EDGE, "bfr-id = 1", "bfr-id = 0", zero("198.51.100.1/32")),
        (EVERY_KEY, "bfr-id = 300", "bfr-id = 0", zero("198.51.100.7/32")),
        (EVERY_KEY, "# the same sub-domain", "\nmt-id = 2", collision(Some(2))),
        (EVERY_KEY, "# the same sub-domain", "\nbsl = 64", collision(None)),
        (TE, "adj-id = [2]", "adj-id = [0]", position.clone()),
        (TE, "te-bp = 2", "te-bp = 0", position),
    ];
    for (text, old, new, notice) in cases {
        assert_eq!(
            report(&changed(text, old, new)).notices().collect::<Vec<_>>(),
            [&notice],
            "{new}"
        );
    }
}

#[test]
fn a_tunnel_across_dialects_warns_on_one_line() {
    let text = changed(crate::EVERY_KEY, "dialect = \"rfc\"", "dialect = \"vpp\"");
    let warnings = report(&text.replace("\"west\"", r#""we\nst""#));
    let mut messages = warnings.diagnostics().iter().map(|it| &it.message);
    assert!(messages.any(|it| it.contains(r"replaces `east` with `we\nst`")), "{warnings}");
}

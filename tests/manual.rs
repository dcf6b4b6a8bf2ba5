//! Man pages and shell completions.

use std::process::Command;

use crate::support::{Scratch, bierd, run};

#[test]
fn every_command_has_a_page() {
    let folder = Scratch::new();
    bierd(["man", "--out", &folder.path("man1")]).succeeds();
    let help = bierd(["--help"]).succeeds().stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"trace"), "{help}");
    for command in commands.into_iter().filter(|&command| command != "help") {
        assert!(folder.read(&format!("man1/bierd-{command}.1")).contains(".SH SYNOPSIS"));
    }
    assert!(folder.read("man1/bierd-show-bift.1").contains(r"\-\-bfr\-id"));
    assert!(folder.read("man1/bierd-show-lsdb.1").contains(r"\-\-detail"));
    assert!(folder.read("man1/bierd-show-flows.1").contains(r"\-\-source"));
    bierd(["man", "--out", &folder.write("a file", "")]).exits(1).says("cannot write");
}

#[test]
fn bash_completes_topics_and_drop_reasons() {
    let folder = Scratch::new();
    let script = folder.write("bierd.bash", bierd(["completions", "bash"]).succeeds().stdout);
    let complete = |before: &str, start: &str| {
        let (index, previous) = (before.split(' ').count(), before.rsplit(' ').next().unwrap());
        let line = format!(
            ". {script}; COMP_WORDS=({before} {start}); COMP_CWORD={index}; \
             _bierd bierd {start} {previous}; echo \"${{COMPREPLY[*]}}\""
        );
        run(Command::new("bash").args(["-c", &line])).succeeds().stdout
    };
    assert_eq!(complete("bierd show", "bi"), "bift\n");
    assert_eq!(complete("bierd show", "ls"), "lsdb\n");
    assert_eq!(complete("bierd show", "gr"), "groups\n");
    assert_eq!(complete("bierd trace --drop", "ttl"), "ttl_expired\n");
    for shell in ["zsh", "fish"] {
        bierd(["completions", shell]).succeeds().prints("unknown_bift_id");
    }
}

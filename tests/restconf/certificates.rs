//! Authorities and their certificates, made anew by each run.

use std::process::Command;

use crate::support::{Scratch, run};

/// Writes `ca.pem`, and the `.pem` and `.key` of a `server` and a `client` that it has signed.
pub fn issue(folder: &Scratch) {
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false";
    certify(folder, "ca", "");
    certify(folder, "server", &format!("{leaf} -addext subjectAltName=DNS:router.test"));
    certify(folder, "client", leaf);
}

fn certify(folder: &Scratch, name: &str, more: &str) {
    let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
    openssl(folder, &format!("req -x509 {key} -subj /CN={name} -out {name}.pem {more}"));
}

fn openssl(folder: &Scratch, arguments: &str) {
    let mut command = Command::new("openssl");
    run(command.current_dir(folder.root()).args(arguments.split_whitespace())).succeeds();
}

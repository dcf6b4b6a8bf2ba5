//! A daemon that serves RESTCONF, and the `curl` that talks to it.

use std::net::SocketAddr;
use std::process::Command;

use serde_json::Value;

use super::{DATA, certificates};
use crate::support::{Daemon, Launch, Namespace, Process, free_address, run, wait_for, wait_until};

pub const JSON: &str = "Content-Type: application/yang-data+json";
pub const XML: &str = "Content-Type: application/yang-data+xml";
pub const WANT_XML: &str = "Accept: application/yang-data+xml";

pub struct Server {
    pub daemon: Daemon,
    pub address: SocketAddr,
    namespace: Option<Namespace>,
}

impl Server {
    pub fn start(config: &str) -> Self {
        Self::launch(config, None, |launch| launch)
    }

    pub fn launch(
        config: &str,
        namespace: Option<&Namespace>,
        prepare: impl FnOnce(Launch) -> Launch,
    ) -> Self {
        let address = free_address();
        let launch =
            Launch::new(&format!("{config}\n[management.restconf]\nlisten = \"{address}\"\n"));
        certificates::issue(&launch.folder);
        let launch = prepare(namespace.into_iter().fold(launch, Launch::inside));
        Self { daemon: launch.start(), address, namespace: namespace.cloned() }
    }

    pub fn file(&self) -> String {
        self.daemon.folder().read("bierd.toml")
    }

    pub fn origin(&self) -> String {
        format!("https://router.test:{}", self.address.port())
    }

    /// A request for `path` that shows no certificate.
    pub fn anonymous(&self, path: &str) -> Command {
        let mut curl =
            self.namespace.as_ref().map_or_else(|| Command::new("curl"), |it| it.command("curl"));
        let resolve = format!("router.test:{}:{}", self.address.port(), self.address.ip());
        curl.current_dir(self.daemon.folder().root());
        curl.args(["-qsSigN", "--noproxy", "*", "--cacert", "ca.pem", "--resolve", &resolve]);
        curl.arg(self.origin() + path);
        curl
    }

    pub fn curl(&self, path: &str, arguments: &[&str]) -> Command {
        let mut curl = self.anonymous(path);
        curl.args(["--cert", "client.pem", "--key", "client.key"]).args(arguments);
        curl
    }

    #[track_caller]
    pub fn request(&self, path: &str, arguments: &[&str]) -> Reply {
        Reply::parse(&run(&mut self.curl(path, arguments)).succeeds().stdout)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.request(path, &[])
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        self.request(path, &["-X", method, "-H", JSON, "-d", &body.to_string()])
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Reply {
        self.request(path, &["-X", "DELETE"])
    }

    /// Finds the stream as a controller does, and returns once it is subscribed.
    pub fn subscribe(&self, encoding: &str, query: &str) -> Subscriber {
        let streams = format!("{DATA}/ietf-restconf-monitoring:restconf-state/streams");
        let reply =
            self.get(&format!("{streams}/stream=NETCONF/access={encoding}/location")).json();
        let url = reply["ietf-restconf-monitoring:location"].as_str().unwrap();
        let path = url.strip_prefix(&self.origin()).unwrap().to_owned() + query;
        let curl = Process::spawn(&mut self.curl(&path, &["-H", "Accept: text/event-stream"]));
        wait_until("the subscription", || curl.stdout().contains("text/event-stream"));
        Subscriber(curl)
    }
}

#[derive(Debug)]
pub struct Reply {
    head: String,
    pub body: String,
}

impl Reply {
    pub fn parse(text: &str) -> Self {
        let text = text.trim_start_matches("HTTP/1.1 100 Continue\r\n\r\n");
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Self { head: head.into(), body: body.into() }
    }

    pub fn status(&self) -> u16 {
        self.head.split(' ').nth(1).unwrap().parse().unwrap()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status(), status, "{}", self.body);
        self
    }

    /// Returns the first error of its report.
    #[track_caller]
    pub fn fails(self, status: u16, tag: &str) -> Value {
        let error = self.is(status).json()["ietf-restconf:errors"]["error"][0].take();
        assert_eq!(error["error-tag"], tag, "{error}");
        error
    }

    #[track_caller]
    pub fn holds(self, text: &str) -> Self {
        assert!(self.body.contains(text), "no {text:?} in:\n{}", self.body);
        self
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in:\n{}", self.head))
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

pub struct Subscriber(pub Process);

impl Subscriber {
    /// The whole messages so far.
    pub fn messages(&self) -> Vec<String> {
        let text = self.0.stdout();
        let lines = text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        lines.filter_map(|line| line.strip_prefix("data: ")).map(String::from).collect()
    }

    /// The time and the content of each JSON notification with this name.
    pub fn all(&self, name: &str) -> Vec<(String, Value)> {
        let parse = |message: String| {
            let envelope =
                &serde_json::from_str::<Value>(&message).unwrap()["ietf-restconf:notification"];
            Some((envelope["eventTime"].as_str().unwrap().to_owned(), envelope.get(name)?.clone()))
        };
        self.messages().into_iter().filter_map(parse).collect()
    }

    /// Waits for a JSON notification that has these leaves.
    #[track_caller]
    pub fn expect(&self, name: &str, leaves: &Value) {
        let wanted = leaves.as_object().unwrap();
        let fits = |found: &Value| wanted.iter().all(|(leaf, value)| found[leaf] == *value);
        wait_for(&format!("{name} {leaves}"), || self.all(name).into_iter().find(|it| fits(&it.1)));
    }
}

//! `quorate dev` gives a working cluster, tells the truth about it, and cleans up after itself.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use quorate_harness::{Credentials, Endpoint, PortBlock, Process, Reply, command, eventually, refused};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tempfile::TempDir;

use crate::QUORATE;

#[tokio::test]
async fn the_printed_lines_issue_validate_revoke_and_are_refused() {
    let place = Place::new();
    let dev = place.start(&[]).await;
    let output = dev.process.output();
    let lines: Vec<_> = output.lines().filter(|line| line.contains("curl ")).collect();
    let [issue, validate, revoke, validate_again] = lines[..] else { panic!("expected four curl lines:\n{output}") };

    let issued = replay(issue, "", &place.node(0)).await;
    issued.expect(201);
    let token = issued.text.split(r#""access_token":""#).nth(1).unwrap().split('"').next().unwrap();
    assert_eq!(replay(validate, token, &place.node(1)).await.expect(200)["valid"], true);
    replay(revoke, token, &place.node(2)).await.expect(200);
    assert_eq!(replay(validate_again, token, &place.node(1)).await.expect_problem(401)["code"], "revoked");
}

#[tokio::test]
async fn killing_one_node_leaves_the_others_up_and_the_printed_line_brings_it_back() {
    let place = Place::new();
    let dev = place.start(&[]).await;
    let [first, second, third] = [0, 1, 2].map(|index| place.node(index).acting_as(&dev.client()));
    let session = first.open_session("ada").await;

    let pid = Pid::from_raw(dev.word_after("pid").parse().unwrap()).unwrap();
    kill_process(pid, Signal::KILL).unwrap();
    let restart = dev.line_with("serve --config").await;
    dev.line_with("n1 has stopped").await;
    eventually("the others revoke the session", async || second.revoke(&session.access_token).await.ok()).await;
    assert_eq!(third.validate(&session.access_token).await, refused("revoked"));

    let _first = Process::spawn(command("sh").arg("-c").arg(format!("exec {restart}")), &place.path("again.log"));
    eventually("n1 is back", async || first.is_ready().await.then_some(())).await;
    assert_eq!(first.validate(&session.access_token).await, refused("revoked"));
}

#[tokio::test]
async fn ctrl_c_stops_every_node_and_a_second_run_finds_the_same_data() {
    let place = Place::new();
    let mut dev = place.start(&[]).await;
    let (client, password) = (dev.client(), dev.word_after("password"));
    let session = place.node(0).acting_as(&client).open_session("ada").await;
    for name in ["cluster-secret", "admin-password", "demo-client-secret"] {
        assert_eq!(fs::metadata(place.dir().join(name)).unwrap().permissions().mode() & 0o777, 0o600);
    }

    dev.process.signal(Signal::INT);
    let exit = dev.process.exit().await;
    assert!(exit.status.success(), "{exit:?}");
    assert!(place.is_silent());

    place.spawn(&["--nodes", "5"]).exit().await.assert_refused(&["--nodes 3", "--dir"]);
    let dev = place.start(&[]).await;
    assert_eq!((dev.client(), dev.word_after("password")), (client, password.clone()));
    place.node(2).validate(&session.access_token).await.unwrap();
    place.node(1).log_in(&password).await.unwrap();
}

#[tokio::test]
async fn a_round_trip_puts_the_nodes_in_regions_and_the_data_outlasts_it() {
    let place = Place::new();
    for absurd in ["0ms", "80", "80s", "far"] {
        place.spawn(&["--rtt", absurd]).exit().await.assert_refused(&["--rtt", "1ms to 300ms"]);
    }
    place.spawn(&["--rtt", "80ms", "--nodes", "1"]).exit().await.assert_refused(&["--rtt", "only one"]);

    let mut dev = place.start(&["--rtt", "80ms"]).await;
    assert!(dev.line_with("region of its own").await.contains("80ms"));
    assert!(dev.line_with("/oauth/revoke").await.contains("%{time_total}"));
    assert!(fs::read_to_string(place.dir().join("n1.toml")).unwrap().contains(r#"timing = "wan""#));
    let node = place.node(0).acting_as(&dev.client());
    let (kept, revoked) = (node.open_session("ada").await, node.open_session("grace").await);
    let asked = Instant::now();
    node.revoke_session(&revoked).await.unwrap();
    // A lower bound, which a slow machine cannot break.
    assert!(asked.elapsed() >= Duration::from_millis(80));
    dev.process.signal(Signal::INT);
    assert!(dev.process.exit().await.status.success() && place.is_silent());

    let dev = place.start(&[]).await;
    assert!(!dev.process.output().contains("region"));
    place.node(1).validate(&kept.access_token).await.unwrap();
    assert_eq!(place.node(2).validate(&revoked.access_token).await, refused("revoked"));
}

#[tokio::test]
async fn the_proxies_outlast_nodes_that_are_all_restarted_by_hand() {
    let place = Place::new();
    let mut dev = place.start(&["--rtt", "2ms", "--nodes", "2"]).await;
    let _nodes = [place.restart_by_hand(&dev, "n1").await, place.restart_by_hand(&dev, "n2").await];

    dev.line_with("it stays until Ctrl-C").await;
    let node = place.node(0).acting_as(&dev.client());
    eventually("both nodes commit", async || node.try_open_session(json!({ "subject": "ada" })).await.ok()).await;
    dev.process.signal(Signal::INT);
    assert!(dev.process.exit().await.status.success());
}

#[tokio::test]
async fn with_no_proxies_it_leaves_the_cluster_to_nodes_that_were_started_by_hand() {
    let place = Place::new();
    let mut dev = place.start(&["--nodes", "2"]).await;
    let _first = place.restart_by_hand(&dev, "n1").await;
    eventually("n1 is back", async || place.node(0).is_ready().await.then_some(())).await;

    dev.kill("n2").await;
    let exit = dev.process.exit().await;
    assert!(exit.status.success() && exit.output.contains("carry on"), "{exit:?}");
}

#[tokio::test]
async fn a_file_is_applied_at_each_start_beside_the_demo_client() {
    let place = Place::new();
    let shop = Credentials { id: "shop".into(), secret: "the-secret-of-the-shop".into() };
    fs::write(place.path("secret"), &shop.secret).unwrap();
    let client = "[tenants.default.clients.shop]\ngrant_types = ['client_credentials']\nclient_secret.file = 'secret'";

    for (more, summary) in [
        ("", "Created 1, changed 0"),
        ("", "No changes."),
        ("scopes = ['read']\n[tenants.default.clients.demo]\ngrant_types = ['client_credentials']", "changed 2"),
        ("scopes = ['read']\n[tenants.default.clients.demo]\ngrant_types = ['client_credentials']", "No changes."),
    ] {
        let file = place.write("quorate.toml", &format!("{client}\n{more}"));
        let mut dev = place.start(&["--nodes", "1", "--apply", &file]).await;
        let output = dev.process.output();
        assert!(output.contains(&format!("Applied {file}:")) && output.contains(summary), "{output}");
        assert!(!output.contains(&shop.secret) && !output.contains("--prune"), "{output}");
        for client in [&shop, &dev.client()] {
            place.node(0).acting_as(client).client_token().await.unwrap();
        }

        let operator = place.node(0).log_in(&dev.word_after("password")).await.unwrap();
        let sessions = place.node(0).get("/v1/admin/sessions").bearer(&operator).send().await.expect(200);
        assert_eq!(sessions["items"].as_array().unwrap().len(), 1, "`dev` left a session open");
        place.node(0).post("/v1/admin/logout").bearer(&operator).send().await.expect(204);
        dev.process.signal(Signal::INT);
        assert!(dev.process.exit().await.status.success());
    }
}

#[tokio::test]
async fn a_bad_file_is_refused_by_line_and_leaves_no_node() {
    let place = Place::new();
    for (line, problem, needs_nodes) in [
        ("name = ", "quorate.toml:3", false),
        ("client_secret.env = 'NOT_SET'", "NOT_SET", false),
        ("colour = 'red'", "colour", true),
    ] {
        let file = place.write("quorate.toml", &format!("[tenants.default.clients.shop]\ngrant_types = []\n{line}"));
        let exit = place.spawn(&["--nodes", "1", "--apply", &file]).exit().await;
        assert_eq!(exit.status.code(), Some(1), "{exit:?}");
        assert!(exit.output.contains("quorate.toml:3: ") && exit.output.contains(problem), "{exit:?}");
        assert!(place.is_silent() && !exit.output.contains("is ready"));
        assert_eq!(place.dir().exists(), needs_nodes, "{line}");
    }
}

#[tokio::test]
async fn no_node_outlives_a_kill_of_the_command() {
    let place = Place::new();
    let mut dev = place.start(&["--nodes", "1"]).await;
    assert!(!place.is_silent());

    dev.process.signal(Signal::KILL);

    eventually("the node has stopped", async || place.is_silent().then_some(())).await;
}

#[tokio::test]
async fn a_port_in_use_is_named_and_nothing_is_made() {
    let place = Place::new();
    for address in [place.ports.address(1), place.ports.address(102)] {
        let _occupant = TcpListener::bind(address).unwrap();
        place.spawn(&[]).exit().await.assert_refused(&[&address.to_string(), "in use", "--port"]);
        assert!(!place.dir().exists());
    }
}

#[tokio::test]
async fn a_node_that_cannot_start_says_why() {
    let place = Place::new();
    let mut dev = Process::spawn(place.command().env("QUORATE_LEEWAY", "soon"), &place.path("dev.log"));

    dev.exit().await.assert_refused(&["did not start", "QUORATE_LEEWAY"]);
}

#[tokio::test]
async fn variables_that_were_set_for_another_cluster_do_not_stop_it() {
    let place = Place::new();
    let variables = [("QUORATE_SECRET_COMMAND", "false"), ("QUORATE_BACKUP_S3_REGION", "eu-west-1")];
    let dev = Dev { process: Process::spawn(place.command().envs(variables), &place.path("dev.log")) };

    dev.line_with("Ctrl-C").await;
    assert!(place.node(0).is_ready().await);
}

/// The folder and the ports of one development cluster, across its runs.
struct Place {
    temporary: TempDir,
    ports: PortBlock,
}

struct Dev {
    process: Process,
}

impl Place {
    fn new() -> Self {
        Self { temporary: TempDir::with_prefix("quorate-").unwrap(), ports: PortBlock::claim() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.temporary.path().join(name)
    }

    /// Gives the file's path.
    fn write(&self, name: &str, text: &str) -> String {
        fs::write(self.path(name), text).unwrap();
        self.path(name).display().to_string()
    }

    /// Its name needs quoting, both in a shell and in TOML.
    fn dir(&self) -> PathBuf {
        self.path("ada's cluster")
    }

    fn node(&self, index: u16) -> Endpoint {
        Endpoint::new(self.ports.address(index))
    }

    fn is_silent(&self) -> bool {
        [0, 1, 2, 100, 101, 102, 110, 111, 112]
            .iter()
            .all(|offset| TcpStream::connect(self.ports.address(*offset)).is_err())
    }

    fn command(&self) -> Command {
        let mut dev = command(QUORATE);
        dev.args(["dev", "--port", &self.ports.address(0).port().to_string(), "--dir"]).arg(self.dir());
        dev
    }

    fn spawn(&self, flags: &[&str]) -> Process {
        Process::spawn(self.command().args(flags), &self.path("dev.log"))
    }

    async fn start(&self, flags: &[&str]) -> Dev {
        let dev = Dev { process: self.spawn(flags) };
        dev.line_with("Ctrl-C").await;
        dev
    }

    /// Kills a node, and runs the line that is printed for it.
    async fn restart_by_hand(&self, dev: &Dev, name: &str) -> Process {
        dev.kill(name).await;
        let line = dev.line_with(&format!("{name}.toml")).await;
        Process::spawn(command("sh").arg("-c").arg(format!("exec {line}")), &self.path(&format!("{name}-again.log")))
    }
}

impl Dev {
    async fn kill(&self, name: &str) {
        let row = self.line_with(&format!("  {name}  http")).await;
        let pid = row.split_whitespace().nth(3).unwrap().parse().unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), Signal::KILL).unwrap();
    }

    async fn line_with(&self, phrase: &str) -> String {
        eventually(&format!("`quorate dev` prints {phrase:?}"), async || {
            let output = self.process.output();
            assert!(!output.contains("error:") && !output.contains("warning:"), "{output}");
            output.split_inclusive('\n').find(|line| line.contains(phrase) && line.ends_with('\n')).map(str::to_owned)
        })
        .await
    }

    fn word_after(&self, label: &str) -> String {
        self.process.output().split_whitespace().skip_while(|word| *word != label).nth(1).unwrap().to_owned()
    }

    fn client(&self) -> Credentials {
        Credentials { id: self.word_after("client"), secret: self.word_after("secret") }
    }
}

/// Sends what a curl line would, so that the tests need no curl. The line must be addressed to `node`.
async fn replay(line: &str, token: &str, node: &Endpoint) -> Reply {
    // The shell splits the words and fills in the token, as it would for curl.
    let arguments = line.split_once("curl ").unwrap().1.split(" | ").next().unwrap();
    let split = Command::new("sh").arg("-c").arg(format!(r"printf '%s\n' {arguments}")).env("TOKEN", token).output();
    let words = String::from_utf8(split.unwrap().stdout).unwrap();
    let mut words = words.lines();

    let url = words.next_back().unwrap();
    let mut request = node.post(url.strip_prefix(&node.url("")).unwrap_or_else(|| panic!("{url} is another node")));
    let (mut content_type, mut body) = ("application/x-www-form-urlencoded", None);
    assert_eq!(words.next(), Some("-sS"));
    while let Some(option) = words.next() {
        let value = words.next().unwrap();
        match (option, value.split_once(':')) {
            ("-u", Some((id, secret))) => {
                request = request.basic(&Credentials { id: id.into(), secret: secret.into() })
            }
            ("-H", Some(("Content-Type", value))) => content_type = value.trim(),
            ("-H", Some((name, value))) => request = request.header(name, value.trim()),
            ("-d", _) => body = Some(value),
            ("-X", _) => assert_eq!(value, "POST"),
            ("-w" | "--noproxy", _) => {}
            _ => panic!("cannot replay {option} {value}"),
        }
    }
    if let Some(body) = body {
        request = request.body(content_type, body);
    }
    request.send().await
}

//! `Config::table_bytes` against what compiling allocates.

use bier::{Adjacencies, LinkStates, simulator};
use bierd_config::{Config, Report, Source};
use bierd_rib::Rib;

/// What `table_bytes` leaves out: the interfaces, and the index of BIFT-ids.
const FIXED: usize = 256 << 10;

fn repeat(count: usize, entry: impl Fn(usize) -> String) -> String {
    (0..count).map(entry).collect()
}

fn load(tables: &str) -> Result<Config, Report> {
    parse(with_neighbors(tables))
}

/// With 64 neighbours, `1::0` to `1::63`.
fn with_neighbors(tables: &str) -> String {
    let neighbors = repeat(64, |n| {
        format!("{{ address = '1::{n}', interface = 'core', mac = '2:0:0:0:0:1' }},")
    });
    format!(
        "interface = [{{ name = 'core', device = 'a' }}, {{ name = 'lan', device = 'b', role = 'edge' }}]\n\
         neighbor = [{neighbors}]\n{tables}"
    )
}

fn parse(text: String) -> Result<Config, Report> {
    Ok(bierd_config::parse(&Source::new("test.toml", text))?.config)
}

/// This many neighbours, each with a route and behind one neighbour that has 64 links.
fn behind_parallel_links(count: usize) -> Config {
    let vlans = repeat(64, |n| format!("{{ name = 'v{n}', parent = 'a', vlan = {} }},", n + 1));
    let links =
        repeat(64, |n| format!("{{ address = '2::', interface = 'v{n}', mac = '2:0:0:0:0:1' }},"));
    let remote = repeat(count, |n| format!("{{ address = '1::{n}', via = '2::' }},"));
    let routes = sub_domain(0, 4096, &repeat(count, |n| route(n, "bfr-ids", &(n + 2).to_string())));
    let interfaces = format!("interface = [{{ name = 'a', device = 'a' }}, {vlans}]");
    parse(format!("{interfaces}\nneighbor = [{links}{remote}]\n{routes}")).unwrap()
}

fn sub_domain(id: usize, bsl: usize, routes: &str) -> String {
    format!(
        "[[bier.sub-domain]]\nsub-domain-id = {id}\naddress-family = 'ipv6'\nbfr-id = 1\nbsl = {bsl}\n\
         encapsulation = [{{ bsl = {bsl}, max-si = 255, in-bift-id.in-bift-id-base = {} }}]\nroute = [{routes}]\n",
        1000 + 256 * id
    )
}

fn route(neighbor: usize, key: &str, ids: &str) -> String {
    format!("{{ bfr-nbr = '1::{neighbor}', {key} = '{ids}', out-bift-id-base = 2000 }},")
}

fn ingress(rules: usize, bsl: usize) -> String {
    let rule = |n| {
        format!(
            "{{ interface = 'lan', group = 'ff3e::{n}', sub-domain-id = 0, bfr-ids = '{}-65535' }},",
            n + 1
        )
    };
    format!("overlay.ingress = [{}]\n{}", repeat(rules, rule), sub_domain(0, bsl, ""))
}

/// One rule for each of this many (S,G).
fn channels(rules: usize) -> String {
    let flow = |n| format!("interface = 'lan', group = 'ff3e::{n}', source = '2::{n}'");
    let ingress =
        repeat(rules, |n| format!("{{ {}, sub-domain-id = 0, bfr-ids = [{}] }},", flow(n), n + 2));
    let egress = repeat(rules, |n| format!("{{ {} }},", flow(n)));
    format!(
        "overlay = {{ ingress = [{ingress}], egress = [{egress}] }}\n{}",
        sub_domain(0, 256, "")
    )
}

/// Tables of 4096 bits, whose last `positions` are protected by one detour over every other bit.
fn te(tables: usize, positions: usize, downstream: usize) -> String {
    let rows = repeat(downstream, |n| format!("{{ te-bp = {}, frr-index = 1 }},", n + 1));
    let items = repeat(positions, |n| {
        format!(
            "{{ te-bp = {}, te-frr = {{ frr-index = 1, downstream = [{rows}] }}, fwd-next-hop = [\
             {{ next-hop = '1::{}', fwd-type = 'connected', dnr-flag = true, te-out-bift-id.te-out-bift-id = [{{ value = 20 }}] }}] }},",
            4096 - n,
            n % 64
        )
    });
    format!(
        "[[bier-te.te-fwd.subdomain]]\nsubdomain-id = 0\n\
         te-frr-items.btaft = [{{ frr-index = 1, frr-si = 0, frr-bsl = 4096, addbitmask.bits = '{}' }}]\n\
         bsl = [{{ fwd-bsl = 4096, si = [{}] }}]\n",
        repeat(2048, |n| format!("{},", 2 * n + 1)),
        repeat(tables, |si| format!(
            "{{ si = {si}, te-bift-id.value = {}, fwd-items = [{items}] }},",
            100 + si
        ))
    )
}

/// The most that is allocated at once, for the configuration, the RIB and the tables.
fn peak(config: &Config) -> usize {
    let run = || {
        let rib = Rib::new(config.clone(), &simulator::simulated_ports(config));
        let adjacencies = Adjacencies::resolve(rib.tables(), &LinkStates::all_up(config));
        drop((rib.tables().new_counters(), adjacencies));
    };
    allocation_counter::measure(run).bytes_max as usize
}

#[test]
fn the_estimate_is_an_upper_bound_and_a_close_one() {
    let all = route(0, "bfr-ids", "1-65535");
    let stairs =
        repeat(64, |n| route(n, "bfr-ids", &format!("{}-{}", 1 + 61 * n, 20_000 - 67 * n)));
    let comb = |first: usize| repeat(8000, |n| format!("{},", first + 2 * n));
    let shapes = [
        sub_domain(0, 64, &all) + &sub_domain(1, 256, &all),
        sub_domain(0, 256, &(all.clone() + &route(1, "backup-bfr-ids", "100-40000"))),
        sub_domain(0, 4096, &stairs),
        sub_domain(0, 128, &stairs),
        sub_domain(0, 1024, &(route(0, "bfr-ids", &comb(1)) + &route(1, "bfr-ids", &comb(2)))),
        repeat(20, |id| sub_domain(id, 4096, "")),
        ingress(300, 256),
        ingress(600, 4096),
        channels(3000),
        sub_domain(
            0,
            4096,
            &(repeat(64, |n| route(n, "bfr-ids", "1-9000"))
                + &route(0, "backup-bfr-ids", "9001")
                + &route(0, "bfr-ids", &comb(1)).replace("2000", "3000")),
        ),
        te(20, 1, 0),
        te(1, 100, 60),
    ];
    let configs = shapes.iter().map(|shape| load(shape).unwrap());
    for (index, config) in configs.chain([behind_parallel_links(200)]).enumerate() {
        let (estimate, peak) = (config.table_bytes(), peak(&config));
        assert!(peak <= estimate + FIXED && estimate < 3 * peak, "{index}: {estimate} for {peak}");
    }
}

#[test]
fn the_estimate_covers_repairs() {
    for (bsl, length) in [(64, 200), (4096, 7)] {
        let repairs = repeat(64, |n| {
            let (ids, end) = (format!("{}-{}", 2 + n * length, 9 + n * length * 2), n + 2);
            route(n, "bfr-ids", &ids).replace(" }", &format!(", tunnel.bfr-id = {end} }}"))
        });
        let tables = sub_domain(0, bsl, &route(0, "bfr-ids", "2-16000"));
        let text = with_neighbors(&format!("{tables}repair = [{repairs}]"));
        let loaded = bierd_config::parse(&Source::new("test.toml", text)).unwrap();
        let (config, control) = (&loaded.config, loaded.control());
        let run = || Rib::from(config.clone()).set_control(control);
        let peak = allocation_counter::measure(run).bytes_max as usize;
        assert!(peak <= config.table_bytes() + control.table_bytes(config) + FIXED, "{bsl}");
    }
}

#[test]
fn what_is_alike_is_shared() {
    let all = route(0, "bfr-ids", "1-65535");
    // Unshared, the entries take 4 MB, the rules' bitstrings 22 MB, and the rows 14 MB.
    for (shape, most) in
        [(sub_domain(0, 4096, &all), 1), (ingress(300, 512), 3), (te(1, 100, 60), 3)]
    {
        assert!(peak(&load(&shape).unwrap()) < most << 20);
    }
}

#[test]
fn what_release_0_1_ran_in_little_memory_loads() {
    let all = route(0, "bfr-ids", "1-16384");
    load(&repeat(256, |id| sub_domain(id, 64, &all))).unwrap();
    load(&ingress(9999, 256)).unwrap();
    assert_eq!(behind_parallel_links(4000).neighbors.len(), 4001);
}

#[test]
fn ranges_that_would_take_gigabytes_are_refused() {
    let all = route(0, "bfr-ids", "1-65535") + &route(1, "backup-bfr-ids", "1-65535");
    let sparse = repeat(8, |id| {
        te(256, 1, 0)
            .replace("id = 0", &format!("id = {id}"))
            .replace("id.value = ", &format!("id.value = {}", id + 1))
    });
    for shape in [repeat(256, |id| sub_domain(id, 256, &all)), sparse] {
        let refusal = load(&shape).unwrap_err().to_string();
        assert!(refusal.contains("the forwarding tables would take"), "{refusal}");
    }
}

//! The owners against the real DPDK.

use std::sync::{Arc, LazyLock, mpsc};
use std::time::{Duration, Instant};

use crate::*;

static EAL: LazyLock<Eal> = LazyLock::new(|| {
    let arguments = "--no-huge --no-pci --no-shconf --no-telemetry -m 128";
    let arguments: Vec<_> = arguments.split(' ').map(String::from).collect();
    Eal::start(&arguments, |line| eprintln!("{line}")).unwrap()
});

pub fn pool() -> Pool {
    Pool::new(*EAL, 100, 2048, None).unwrap()
}

fn setup(pool: Pool) -> PortSetup {
    PortSetup { rx_queues: 1, tx_queues: 1, descriptors: 64, mtu: 1500, chains: true, pool }
}

#[test]
fn a_stash_gives_out_the_whole_pool_and_no_more() {
    let pool = pool();
    let mut stash = Stash::new(pool);
    assert!(stash.take(2049).is_none());
    let buffers: Vec<_> = std::iter::from_fn(|| stash.take(2048)).collect();
    assert_eq!((buffers.len(), pool.in_use()), (100, 100));
    drop(buffers);
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn the_front_of_a_buffer_resizes_within_the_headroom() {
    let mut buffer = Stash::new(pool()).copy(b"oldpayload").unwrap();
    assert!(buffer.resize_front(11, 0).is_none());
    assert!(buffer.resize_front(3, HEADROOM + 4).is_none());
    buffer.resize_front(3, 6).unwrap().copy_from_slice(b"longer");
    buffer.truncate(100);
    assert_eq!(buffer.bytes(), b"longerpayload");
    buffer.truncate(9);
    assert_eq!(buffer.bytes(), b"longerpay");
}

#[test]
fn a_shared_payload_is_freed_by_whoever_is_last() {
    for packets_go_first in [true, false] {
        let pool = pool();
        let mut stash = Stash::new(pool);
        let mut payload = Payload::new(stash.copy(b"payload").unwrap());
        let mut shares = payload.share().unwrap().split(3).unwrap();
        let [one, two] = [b"one ", b"two "].map(|head| shares.behind(stash.copy(head).unwrap()));
        drop(shares);
        let payload = payload.into_buffer().unwrap_err();
        assert_eq!(one.into_frame(&mut stash).unwrap().bytes(), b"one payload");
        assert_eq!(two.size(), 11);
        stash.release();
        if packets_go_first {
            drop(two);
            assert_eq!(pool.in_use(), 1);
            drop(payload);
        } else {
            drop(payload);
            assert_eq!(pool.in_use(), 2);
            drop(two);
        }
        assert_eq!(pool.in_use(), 0);
    }
}

#[test]
fn a_payload_is_its_owners_again_when_its_packets_have_gone() {
    let mut stash = Stash::new(pool());
    let mut payload = Payload::new(stash.copy(b"payload").unwrap());
    drop(payload.share().unwrap().split(1).unwrap().behind(stash.copy(b"head").unwrap()));
    assert_eq!(payload.into_buffer().unwrap().bytes(), b"payload");
}

#[test]
fn a_payload_refuses_more_owners_than_dpdk_can_count() {
    let pool = pool();
    let mut payload = Payload::new(Stash::new(pool).copy(b"payload").unwrap());
    let all: Vec<_> = std::iter::from_fn(|| payload.share()?.split(u8::MAX)).take(1000).collect();
    assert!((1..=i16::MAX as usize / 255).contains(&all.len()));
    drop((all, payload));
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_deal_goes_as_far_as_the_pool_does() {
    let pool = pool();
    let (mut stash, mut dealt) = (Stash::new(pool), Vec::new());
    assert_eq!(stash.deal::<2049, _>(&[0; 5], |_, _| unreachable!()), 5);
    let numbers: Vec<u8> = (0..120).collect();
    let mut deal = |numbers| {
        stash.deal::<2048, _>(numbers, |&number, mut blank| {
            blank.room()[..2].fill(number);
            dealt.push(blank.keep(2));
        })
    };
    assert_eq!(Vec::from_iter(numbers.chunks(30).map(&mut deal)), [0, 0, 0, 20]);
    assert!(dealt.iter().zip(0..).all(|(buffer, number)| buffer.bytes() == [number; 2]));
    drop((dealt, stash));
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_batch_gives_up_whole_frames_and_reports_those_that_no_buffer_holds() {
    let mut stash = Stash::new(pool());
    let mut shares = Payload::new(stash.copy(&[2; 2000]).unwrap()).split(2).unwrap();
    let mut batch = Batch::default();
    batch.push(stash.copy(&[0]).unwrap().into()).unwrap();
    for head in [&[1; 49][..], &[1; 48]] {
        batch.push(shares.behind(stash.copy(head).unwrap())).unwrap();
    }
    let mut lost = Vec::new();
    let frames = batch.take_frames(&mut stash, |size| lost.push(size));
    let frames: Vec<_> = frames.map(|frame| frame.bytes().to_vec()).collect();
    assert_eq!(frames, [vec![0], [&[1; 48][..], &[2; 2000]].concat()]);
    assert_eq!((lost, batch.len()), (vec![2049], 0));
}

#[test]
fn what_a_full_queue_refuses_stays_ours() {
    let pool = pool();
    let ring = Arc::new(Ring::new(*EAL, 4).unwrap());
    let device = Device::from_rings(*EAL, &ring, &ring).unwrap();
    let (port, mut queues) = Port::start(device, setup(pool)).unwrap();
    let (mut stash, mut out, mut back) = (Stash::new(pool), Batch::default(), Batch::default());
    for number in 0..5 {
        out.push(stash.copy(&[number]).unwrap().into()).unwrap();
    }
    assert_eq!((queues.tx[0].send(&mut out), out.len()), (3, 2));
    assert_eq!(queues.rx[0].receive(&mut back), 3);
    assert_eq!(queues.tx[0].send(&mut out), 2);
    let first_bytes = std::iter::from_fn(|| Some(back.pop()?.into_frame(&mut stash)?.bytes()[0]));
    assert_eq!(first_bytes.collect::<Vec<_>>(), [0, 1, 2]);
    drop((port, queues, ring, stash));
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_device_has_one_owner_at_a_time() {
    let device = Device::open(*EAL, "net_null7,no-rx=1").unwrap();
    assert_eq!(device.info().driver, "net_null");
    assert!(Device::open(*EAL, "net_null7").is_err());
    drop(Port::start(device, setup(pool())).unwrap());
    assert!(Device::open(*EAL, "net_null7").is_ok());
    assert!(Device::open(*EAL, "net_nonesuch0").is_err());
}

#[test]
fn a_memif_port_keeps_its_rings_mapped_until_the_guard_lets_go() {
    let patience = Duration::from_secs(30);
    let wait_until = |condition: &dyn Fn() -> bool| {
        let start = Instant::now();
        while !condition() {
            assert!(start.elapsed() < patience);
            std::thread::sleep(Duration::from_millis(5));
        }
    };
    let open = |role| {
        let socket = format!("bierd-test-{}", std::process::id());
        let device = Device::open(*EAL, &format!("net_memif_{role},role={role},socket={socket}"));
        Port::start(device.unwrap(), setup(pool())).unwrap()
    };
    let (server, client) = (open("server"), open("client"));
    wait_until(&|| server.0.link_up() && client.0.link_up());
    let ((enter, entered), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let _guard = MemifGuard::new(move || {
        let _ = enter.send(());
        let _ = released.recv_timeout(patience);
    });
    let is_mapped = || std::fs::read_to_string("/proc/self/maps").unwrap().contains("memif_region");

    drop(client);
    entered.recv_timeout(patience).unwrap();
    assert!(!server.0.link_up() && is_mapped());
    drop(release);
    wait_until(&|| !is_mapped());
}

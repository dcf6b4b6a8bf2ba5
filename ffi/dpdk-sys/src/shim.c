#define _GNU_SOURCE
#include "shim.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_malloc.h>

#define ETHERNET_OVERHEAD (RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)
/* Ports stay out of the hash, so that an IPv4 datagram's fragments keep their order. */
#define HASHED_TRAFFIC RTE_ETH_RSS_IP

int shim_errno(void)
{
	return rte_errno;
}

bool shim_can_place_memory(void)
{
	/* On a kernel without NUMA, DPDK leaves the calls out. */
	return syscall(SYS_get_mempolicy, NULL, NULL, 0UL, NULL, 0UL) == 0 || errno == ENOSYS;
}

#define LOW_WORD (RTE_BYTE_ORDER == RTE_BIG_ENDIAN ? 4 : 0)
#define LOAD(field, offset) \
	BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field) + (offset))
#define SKIP_UNLESS(value, steps) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, steps)

bool shim_keep_thread_from_fanout(void)
{
	struct sock_filter steps[] = {
		LOAD(nr, 0),             SKIP_UNLESS(SYS_setsockopt, 5),
		LOAD(args[1], LOW_WORD), SKIP_UNLESS(SOL_PACKET, 3),
		LOAD(args[2], LOW_WORD), SKIP_UNLESS(PACKET_FANOUT, 1),
		/* An error number of 0 is success. */
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = { .len = RTE_DIM(steps), .filter = steps };

	return prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0 &&
	       prctl(PR_SET_SECCOMP, (unsigned long)SECCOMP_MODE_FILTER, &filter) == 0;
}

int shim_port_info(uint16_t port, struct shim_port_info *info)
{
	struct rte_eth_dev_info device;
	int error = rte_eth_dev_info_get(port, &device);

	if (error)
		return error;
	*info = (struct shim_port_info){
		.driver = device.driver_name,
		.device = device.device,
		.if_index = device.if_index,
		.max_rx_queues = device.max_rx_queues,
		.max_tx_queues = device.max_tx_queues,
		.max_mtu = RTE_MIN((uint32_t)device.max_mtu, device.max_rx_pktlen - ETHERNET_OVERHEAD),
		.chains = device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
		.hashes = device.flow_type_rss_offloads & HASHED_TRAFFIC,
		.link_events = *device.dev_flags & RTE_ETH_DEV_INTR_LSC,
	};
	return 0;
}

int shim_port_configure(uint16_t port, const struct shim_port_setup *setup)
{
	struct rte_eth_dev_info device;
	struct rte_eth_conf conf = {.rxmode.mtu = setup->mtu, .intr_conf.lsc = setup->link_events};
	int error = rte_eth_dev_info_get(port, &device);

	if (error)
		return error;
	/* MBUF_FAST_FREE stays off: with shared payloads it would corrupt the pool. */
	if (setup->chains)
		conf.txmode.offloads = device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	if (setup->rx_queues > 1 && (device.flow_type_rss_offloads & HASHED_TRAFFIC)) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = device.flow_type_rss_offloads & HASHED_TRAFFIC;
	}
	return rte_eth_dev_configure(port, setup->rx_queues, setup->tx_queues, &conf);
}

bool shim_port_link_up(uint16_t port)
{
	struct rte_eth_link link;

	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

uint64_t shim_port_missed(uint16_t port)
{
	struct rte_eth_stats stats;

	return rte_eth_stats_get(port, &stats) == 0 ? stats.imissed : 0;
}

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, packets, count);
}

uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, packets, count);
}

/* On small pages DPDK gives each buffer a page of its own, lest it span two that lie apart for a
 * device. Then all buffers start at the same offset, and fight over a few sets of the cache. Where
 * devices use virtual addresses no pages lie apart, so we lay the buffers end to end. */
struct rte_mempool *shim_pool_create(const char *name, unsigned count, unsigned cache,
				     uint16_t size, int node)
{
	struct rte_mempool *pool;
	size_t bytes;
	char *memory;

	if (rte_eal_has_hugepages() || rte_eal_iova_mode() != RTE_IOVA_VA)
		return rte_pktmbuf_pool_create(name, count, cache, 0, size, node);

	pool = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + size, cache,
					sizeof(struct rte_pktmbuf_pool_private), node,
					RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (!pool)
		return NULL;
	bytes = (size_t)count * (pool->header_size + pool->elt_size + pool->trailer_size);
	memory = rte_malloc_socket(name, bytes, RTE_PGSIZE_4K, node);
	rte_pktmbuf_pool_init(pool, NULL);
	if (!memory ||
	    rte_mempool_populate_iova(pool, memory, (uintptr_t)memory, bytes, NULL, NULL) < 0) {
		rte_mempool_free(pool);
		rte_free(memory);
		rte_errno = ENOMEM;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

bool shim_pool_get(struct rte_mempool *pool, struct rte_mbuf **buffers, unsigned count)
{
	return rte_mempool_get_bulk(pool, (void **)buffers, count) == 0;
}

unsigned shim_ring_enqueue(struct rte_ring *ring, struct rte_mbuf **packets, unsigned count)
{
	return rte_ring_enqueue_burst(ring, (void **)packets, count, NULL);
}

unsigned shim_ring_dequeue(struct rte_ring *ring, struct rte_mbuf **packets, unsigned count)
{
	return rte_ring_dequeue_burst(ring, (void **)packets, count, NULL);
}

static ssize_t write_log(void *sink, const char *text, size_t length)
{
	((void (*)(const char *, size_t))sink)(text, length);
	return length;
}

void shim_log_to(void (*sink)(const char *text, size_t length))
{
	FILE *stream = fopencookie(sink, "w", (cookie_io_functions_t){.write = write_log});

	if (stream)
		rte_openlog_stream(stream);
}

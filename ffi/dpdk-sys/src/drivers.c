/* What some of DPDK's virtual drivers need, and give no way to do. */
#define _GNU_SOURCE
#include "shim.h"

#include <dlfcn.h>
#include <limits.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include <rte_interrupts.h>

bool shim_packet_socket_is_on(int fd, uint32_t if_index)
{
	struct sockaddr_ll address = {0};
	socklen_t length = sizeof(address);

	return getsockname(fd, (struct sockaddr *)&address, &length) == 0 &&
	       address.sll_family == AF_PACKET && (uint32_t)address.sll_ifindex == if_index;
}

void shim_packet_socket_never_block(int fd)
{
	/* The ring bounds what is really queued. Without CAP_NET_ADMIN, net.core.wmem_max caps this. */
	int bytes = INT_MAX / 2;

	if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)) != 0)
		setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
}

uint32_t shim_packet_socket_take_drops(int fd)
{
	struct tpacket_stats stats;
	socklen_t length = sizeof(stats);

	return getsockopt(fd, SOL_PACKET, PACKET_STATISTICS, &stats, &length) == 0 ? stats.tp_drops : 0;
}

static void (*_Atomic before_memif_unmaps)(void);

void shim_before_memif_unmaps(void (*wait)(void))
{
	before_memif_unmaps = wait;
}

/* net_memif calls this between the two steps of a disconnection: it has made new bursts return at
 * once, and is about to unmap the rings under those that have begun. The program's definition goes
 * before the EAL's. */
int rte_intr_callback_unregister_pending(const struct rte_intr_handle *handle,
					 rte_intr_callback_fn callback, void *argument,
					 rte_intr_unregister_callback_fn when_done)
{
	typeof(rte_intr_callback_unregister_pending) *in_eal = dlsym(RTLD_NEXT, __func__);
	void (*wait)(void) = before_memif_unmaps;

	if (wait)
		wait();
	return in_eal ? in_eal(handle, callback, argument, when_done) : -ENOSYS;
}

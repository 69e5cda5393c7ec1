#include "service/lanes.h"

#include <pthread.h>

#include "service/report.h"

static const service_lane staffing[] = {SERVICE_LINE, SERVICE_QUERY, SERVICE_QUERY, SERVICE_BULK,
                                        SERVICE_BULK};

typedef struct {
	service_lanes *lanes;
	service_lane lane;
	ks_vault *vault;
	pthread_t thread;
} worker;

struct service_lanes {
	pthread_mutex_t lock;
	pthread_cond_t arrival[SERVICE_LANES];
	service_jobs waiting[SERVICE_LANES];
	service_jobs done;
	bool stopping;
	struct event *wake;
	worker workers[KS_COUNT(staffing)];
	size_t started;
};

static ks_status
run_each(void *context, ks_vault *vault, ks_error *err)
{
	for (service_job *job = STAILQ_FIRST((service_jobs *)context); job != NULL;
	     job = STAILQ_NEXT(job, next)) {
		if (ks_group_is_broken(service_job_run(job, vault))) {
			*err = job->answer.error;
			return err->status;
		}
	}
	return KS_OK;
}

/* Nothing was committed after a failure, so no answer stands, and trying again is safe. */
static void
run_together(service_jobs *jobs, ks_vault *vault)
{
	ks_error err;
	ks_status status = ks_group(vault, run_each, jobs, &err);

	if (status == KS_ERR_TOKEN_LOST)
		status = ks_group(vault, run_each, jobs, &err);
	if (status == KS_OK)
		STAILQ_FIRST(jobs)->metrics->commits++;
	for (service_job *job = STAILQ_FIRST(jobs); status != KS_OK && job != NULL;
	     job = STAILQ_NEXT(job, next))
		service_job_fail(job, &err);
}

/* Hands in `jobs`, and waits for new ones. False when it is time to stop. */
static bool
exchange(const worker *w, service_jobs *jobs)
{
	service_lanes *lanes = w->lanes;
	service_jobs *waiting = &lanes->waiting[w->lane];
	service_job *first;

	pthread_mutex_lock(&lanes->lock);
	if (!STAILQ_EMPTY(jobs))
		event_active(lanes->wake, 0, 0);
	STAILQ_CONCAT(&lanes->done, jobs);
	while ((first = STAILQ_FIRST(waiting)) == NULL && !lanes->stopping)
		pthread_cond_wait(&lanes->arrival[w->lane], &lanes->lock);
	if (w->lane == SERVICE_LINE) {
		STAILQ_CONCAT(jobs, waiting);
	} else if (first != NULL) {
		STAILQ_REMOVE_HEAD(waiting, next);
		STAILQ_INSERT_TAIL(jobs, first, next);
	}
	pthread_mutex_unlock(&lanes->lock);
	return first != NULL;
}

static void *
work(void *context)
{
	const worker *w = context;
	service_jobs jobs = STAILQ_HEAD_INITIALIZER(jobs);

	while (exchange(w, &jobs)) {
		if (w->lane == SERVICE_LINE)
			run_together(&jobs, w->vault);
		else
			(void)service_job_run(STAILQ_FIRST(&jobs), w->vault);
	}
	return NULL;
}

ks_status
service_lanes_start(ks_vault *vault, struct event *wake, service_lanes **lanes, ks_error *err)
{
	service_lanes *l = *lanes = calloc(1, sizeof(*l));

	if (l == NULL)
		return ks_fail_memory(err);
	l->wake = wake;
	pthread_mutex_init(&l->lock, NULL);
	STAILQ_INIT(&l->done);
	for (size_t i = 0; i < SERVICE_LANES; i++) {
		pthread_cond_init(&l->arrival[i], NULL);
		STAILQ_INIT(&l->waiting[i]);
	}
	for (; l->started < KS_COUNT(staffing); l->started++) {
		worker *w = &l->workers[l->started];

		*w = (worker){.lanes = l, .lane = staffing[l->started]};
		KS_TRY(ks_vault_clone(vault, &w->vault, err));
		if (pthread_create(&w->thread, NULL, work, w) != 0)
			return ks_fail(err, KS_ERR_MEMORY, "cannot start a thread");
	}
	return KS_OK;
}

void
service_lanes_add(service_lanes *lanes, service_job *job)
{
	const service_lane lane = job->route->lane;

	pthread_mutex_lock(&lanes->lock);
	STAILQ_INSERT_TAIL(&lanes->waiting[lane], job, next);
	pthread_mutex_unlock(&lanes->lock);
	pthread_cond_signal(&lanes->arrival[lane]);
}

void
service_lanes_collect(service_lanes *lanes, service_jobs *done)
{
	pthread_mutex_lock(&lanes->lock);
	STAILQ_CONCAT(done, &lanes->done);
	pthread_mutex_unlock(&lanes->lock);
}

void
service_lanes_stop(service_lanes *lanes)
{
	service_job *job;

	if (lanes == NULL)
		return;
	pthread_mutex_lock(&lanes->lock);
	lanes->stopping = true;
	for (size_t i = 0; i < SERVICE_LANES; i++)
		pthread_cond_broadcast(&lanes->arrival[i]);
	pthread_mutex_unlock(&lanes->lock);
	for (size_t i = 0; i < lanes->started; i++)
		pthread_join(lanes->workers[i].thread, NULL);
	for (size_t i = 0; i < KS_COUNT(staffing); i++)
		ks_vault_free(lanes->workers[i].vault);
	while ((job = STAILQ_FIRST(&lanes->done)) != NULL) {
		STAILQ_REMOVE_HEAD(&lanes->done, next);
		service_job_free(job);
	}
	for (size_t i = 0; i < SERVICE_LANES; i++)
		pthread_cond_destroy(&lanes->arrival[i]);
	pthread_mutex_destroy(&lanes->lock);
	free(lanes);
}

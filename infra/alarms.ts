import { Duration } from 'aws-cdk-lib';
import type { IHttpApi } from 'aws-cdk-lib/aws-apigatewayv2';
import {
  Alarm,
  ComparisonOperator,
  type IMetric,
  MathExpression,
  Metric,
  TreatMissingData,
} from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import { METRICS } from '../functions/lambda/environment.ts';
import type { Resources } from './grants.ts';

const period = Duration.minutes(5);
const OLDEST_JOB_SECONDS = 15 * 60;
/** Above the visibility timeout, which a message that failed once must wait out even though the sweep has run its job. */
const OLDEST_MESSAGE_SECONDS = 45 * 60;

interface AlarmsProps {
  name: string;
  queues: Resources['queues'];
  api: IHttpApi;
  maintenance: IFunction;
}

/** What wakes an operator. Each alarm tells the topic when it starts and when it ends. */
export class Alarms extends Construct {
  readonly topic: Topic;

  constructor(scope: Construct, id: string, { name, queues, api, maintenance }: AlarmsProps) {
    super(scope, id);
    this.topic = new Topic(this, 'Topic', { enforceSSL: true });
    this.topic.addToResourcePolicy(
      new PolicyStatement({
        principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
        actions: ['sns:Publish'],
        resources: [this.topic.topicArn],
        conditions: { StringEquals: { 'aws:SourceAccount': this.topic.stack.account } },
      }),
    );
    const fromSweep = (metricName: string): Metric =>
      new Metric({
        namespace: METRICS.namespace,
        metricName,
        dimensionsMap: { Cluster: name },
        period,
        statistic: 'Maximum',
      });

    this.#add(
      'OldestJob',
      'A job has been due for 15 minutes, or the sweep is not running.',
      fromSweep(METRICS.oldestJob),
      {
        over: OLDEST_JOB_SECONDS,
        periods: 2,
        silence: TreatMissingData.BREACHING,
      },
    );
    this.#add('DeadJobs', 'A job has failed too often, and waits for an operator.', fromSweep(METRICS.deadJobs));
    this.#add('ApiErrors', 'The management API is failing.', api.metricServerError({ period }), { over: 5 });
    this.#add('MaintenanceErrors', 'Scheduled tasks are not starting.', maintenance.metricErrors({ period }), {
      periods: 2,
    });
    for (const [queue, { live, dead }] of Object.entries(queues)) {
      // The sweep takes dead letters within a minute, so those that it deleted count too.
      const letters = new MathExpression({
        expression: 'FILL(waiting, 0) + FILL(taken, 0)',
        usingMetrics: {
          waiting: dead.metricApproximateNumberOfMessagesVisible(),
          taken: dead.metricNumberOfMessagesDeleted(),
        },
        period,
      });
      this.#add(`${queue}-DeadLetters`, `The ${queue} handler crashes or times out.`, letters);
      this.#add(
        `${queue}-OldestMessage`,
        `The ${queue} handler is behind.`,
        live.metricApproximateAgeOfOldestMessage({ period }),
        {
          over: OLDEST_MESSAGE_SECONDS,
          periods: 2,
        },
      );
    }
  }

  #add(
    id: string,
    meaning: string,
    metric: IMetric,
    { over = 0, periods = 1, silence = TreatMissingData.NOT_BREACHING } = {},
  ): void {
    const alarm = new Alarm(this, id, {
      alarmDescription: meaning,
      metric,
      threshold: over,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: periods,
      treatMissingData: silence,
    });
    alarm.addAlarmAction(new SnsAction(this.topic));
    alarm.addOkAction(new SnsAction(this.topic));
  }
}

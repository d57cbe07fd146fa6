package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	items   = 50
	pause   = 20 * time.Millisecond
	account = "{go-redis}:account"
)

var script = redis.NewScript("return redis.call('INCRBY', KEYS[1], ARGV[1])")
var failures = 0

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func insist(ctx context.Context, client *redis.ClusterClient, words ...any) any {
	for {
		value, err := client.Do(ctx, words...).Result()
		if err == nil || err == redis.Nil {
			return value
		}
		failures++
		time.Sleep(pause)
	}
}

func main() {
	ctx := context.Background()
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{"127.0.0.1:" + os.Args[1]}})

	pipeline := client.Pipeline()
	for number := 0; number < items; number++ {
		pipeline.Set(ctx, fmt.Sprint("go-redis:item:", number), "x", 0)
	}
	fmt.Println("spread", len(must(pipeline.Exec(ctx))))

	transaction := client.TxPipeline()
	sum := transaction.IncrBy(ctx, account, 5)
	added := transaction.HSet(ctx, "{go-redis}:owner", "name", "Ada")
	must(transaction.Exec(ctx))
	fmt.Println("transaction", sum.Val(), added.Val())

	var keys atomic.Int64
	err := client.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error {
		scan := master.Scan(ctx, 0, "go-redis:item:*", 1000).Iterator()
		for scan.Next(ctx) {
			keys.Add(1)
		}
		return scan.Err()
	})
	fmt.Println("scan", must(keys.Load(), err))
	fmt.Println("script", must(script.Run(ctx, client, []string{account}, 10).Int()))

	written := 0
	for ; insist(ctx, client, "get", "stop") == nil; written++ {
		insist(ctx, client, "set", fmt.Sprint("go-redis:load:", written), written)
		time.Sleep(pause)
	}
	found := 0
	for number := 0; number < items; number++ {
		if insist(ctx, client, "get", fmt.Sprint("go-redis:item:", number)) == "x" {
			found++
		}
	}
	fmt.Println("found", found)
	fmt.Println("wrote", written, "errors", failures)
}
